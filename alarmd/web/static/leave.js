// A browser drops a move to another page when a second one begins. The first may be to an alarm, so it wins.

// A move can also end in a download or be stopped, and nothing tells the page so.
const PATIENCE_MS = 5000;
let begun = -Infinity;
const begin = () => { begun = performance.now(); };
addEventListener("beforeunload", begin);

// For a move that follows the server's answer, and not a key or a click. With no address, it reloads.
export function moveOn(address) {
  const wait = begun + PATIENCE_MS - performance.now();
  if (wait > 0) return void setTimeout(moveOn, wait, address);
  begin();
  if (address) location.assign(address);
  else location.reload();
}
