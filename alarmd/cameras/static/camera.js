// A camera's picture, with its age. It goes blank by this page's own clock, whatever happens to the server.

import { get } from "./api.js";
import { $, setText } from "./dom.js";

const EVERY_MS = 1000;
// For a place with no camera, in case one is added while its alarm is open.
const IDLE_MS = 15000;

const canvas = $("camera-picture");
let view = { key: null };

function draw() {
  const { cameras = {}, device, takenAt, staleMs, problem } = view;
  const age = performance.now() - takenAt;
  const fresh = age < staleMs;
  const several = Object.keys(cameras).length > 1;
  $("camera").hidden = !device;
  $("camera-next").hidden = !several;
  canvas.hidden = !fresh;
  // So that no old picture is left in the page.
  if (!fresh) canvas.width = 0;
  const state = problem ? `No picture. ${problem}` : takenAt ? "No picture. The last is too old." : "Asking the camera";
  setText($("camera-state"), fresh ? "" : state);
  setText($("camera-age"), fresh ? `${Math.floor(age / 1000)} s old` : "");
  setText($("camera-place"), several ? cameras[device] : "Camera");
}

async function decode(jpeg) {
  const bytes = Uint8Array.from(atob(jpeg), (letter) => letter.charCodeAt(0));
  return createImageBitmap(new Blob([bytes], { type: "image/jpeg" })).catch(() => null);
}

async function ask(mine) {
  const askedAt = performance.now();
  mine.dueAt = Infinity;
  const query = new URLSearchParams({ device: mine.chosen ?? "", have: mine.frame ?? "" });
  const reply = await get(`${mine.path}?${query}`).catch((error) => ({ status: error.status ?? 0 }));
  const picture = reply.jpeg && (await decode(reply.jpeg));
  if (mine !== view) return;
  const over = reply.status === 403 || reply.status === 404;
  mine.dueAt = askedAt + (reply.status === 403 || (reply.cameras && !reply.device) ? IDLE_MS : EVERY_MS);
  if (over) Object.assign(mine, { device: null, takenAt: undefined, frame: null });
  else if (!reply.cameras) mine.problem = "The server does not answer.";
  else take(reply, picture, askedAt);
  draw();
}

function take(reply, picture, askedAt) {
  if (reply.device !== view.device) view.takenAt = undefined;
  Object.assign(view, { cameras: reply.cameras, device: reply.device, staleMs: reply.stale_seconds * 1000 });
  view.problem = reply.jpeg && !picture ? "What it sent cannot be shown." : reply.problem;
  if (!reply.frame && view.takenAt) view.takenAt = -Infinity;
  view.frame = picture || !reply.jpeg ? reply.frame : null;
  if (!picture) return;
  view.takenAt = askedAt - reply.age_seconds * 1000;
  [canvas.width, canvas.height] = [picture.width, picture.height];
  canvas.getContext("2d").drawImage(picture, 0, 0);
  picture.close();
}

function tick() {
  // A page that nobody can see is not looking.
  if (view.path && !document.hidden && performance.now() >= view.dueAt) ask(view);
  draw();
}

// `path` is null for none. A change of `key` blanks the picture at once, so it is never under another place.
export function watch(path, key = path) {
  if (key === view.key) return;
  view = { key, path, dueAt: 0 };
  $("camera").classList.remove("large-picture");
  tick();
}

$("camera").addEventListener("mousedown", (event) => event.preventDefault());
$("camera-size").addEventListener("click", () => $("camera").classList.toggle("large-picture"));
$("camera-next").addEventListener("click", () => {
  const { key, path, cameras, device } = view;
  const ids = Object.keys(cameras);
  const chosen = ids[(ids.indexOf(device) + 1) % ids.length];
  view = { key, path, cameras, device: chosen, chosen, dueAt: 0 };
  tick();
});
setInterval(tick, 250);
if ($("camera").dataset.path) watch($("camera").dataset.path);
