// A desk whose own node has died comes here with its sign-in, which never leaves the browser in a URL.

const ticket = location.hash.match(/^#ticket=([\w.-]+)(?:&(\w+))?$/);
if (ticket) {
  history.replaceState(null, "", location.pathname + location.search);
  const response = await fetch("/sign-in/ticket", { method: "POST", headers: { "x-ticket": ticket[1] } });
  if (response.ok) location.replace(document.querySelector("[name=next]").value + (ticket[2] ? `#${ticket[2]}` : ""));
}
