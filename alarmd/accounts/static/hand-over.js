// The second window of a single sign-on tells the desk, and closes.

const { ticket, nodes = [] } = JSON.parse(document.getElementById("signed-in").dataset.handed);
new BroadcastChannel("sign-in").postMessage({ ticket });
// A desk that has moved here from a dead node is a page of that node, which the channel does not reach.
for (const node of nodes) opener?.postMessage({ ticket }, node);
// With several nodes and no way to the desk, the person may need this page's link.
if (opener || !nodes.length) close();
