// A form sent before the page's modules have run would reload the page, and record nothing. It waits for them.

{
  let early = null;
  const hold = (event) => {
    event.preventDefault();
    event.stopImmediatePropagation();
    early = event;
  };
  addEventListener("submit", hold, true);
  addEventListener("DOMContentLoaded", () => {
    removeEventListener("submit", hold, true);
    early?.target.requestSubmit(early.submitter);
  });
}
