// The import page. The file stays in the browser, and is sent again for each preview and for the import.

import { get } from "./api.js";
import { $, el } from "./dom.js";
import { send } from "./send.js";

const PATH = "/api/v1/device-import";
const form = $("choices");
const field = (name) => form.elements[name];
const figure = (number) => number.toLocaleString("en-US");

let file = null;
let mapping = {};
let headerRow = "";
let version = null;

function query(extra) {
  const given = { name: file.name, kind: field("kind").value, sheet: field("sheet").value, encoding: field("encoding").value, header_row: headerRow };
  const parts = new URLSearchParams(Object.entries({ ...given, ...extra }).filter(([, value]) => value !== ""));
  for (const [number, use] of Object.entries(mapping)) parts.append("map", `${number}=${use}`);
  return parts;
}

function say(summary, ...controls) {
  $("summary").textContent = summary;
  for (const id of ["progress", "store", "again", "choose", "done"]) $(id).hidden = !controls.includes(id);
}

async function run(extra) {
  const focused = document.activeElement;
  let running = true;
  const watch = setInterval(async () => {
    const step = await get("/setup/import/progress").catch(() => null);
    if (!running || !step?.doing) return;
    say(step.total ? `${step.doing}: ${figure(step.done)} of ${figure(step.total)}` : `${step.doing}…`, "progress");
    if (step.total) $("progress").value = step.done / step.total;
  }, 500);
  $("progress").removeAttribute("value");
  say("Sending the file…", "progress");
  for (const group of form.querySelectorAll("fieldset")) group.disabled = true;
  const outcome = await send(`${PATH}?${query(extra)}`, file.bytes);
  running = false;
  clearInterval(watch);
  for (const group of form.querySelectorAll("fieldset")) group.disabled = false;
  if ("columns" in outcome) showChoices(outcome);
  show(outcome);
  if (document.activeElement === document.body) ($(focused.id) ?? focused).focus();
}

const preview = () => run({ dry_run: true });

function showChoices({ sheets, sheet, header_row: header, columns }) {
  const titles = sheet || !sheets.length ? sheets : ["", ...sheets];
  field("sheet").replaceChildren(...titles.map((title) => new Option(title || "Choose one", title, false, title === sheet)));
  field("sheet").parentElement.hidden = sheets.length < 2;
  field("header_row").value = header ?? "";
  field("header_row").parentElement.hidden = header === null;
  const scrolled = $("columns").scrollTop;
  $("columns").hidden = !columns.length;
  $("columns").replaceChildren(...columns.map(columnCard));
  $("columns").scrollTop = scrolled;
}

function columnCard({ header, use, examples }, index) {
  const card = $("column").content.cloneNode(true);
  const title = header || `Column ${index + 1}`;
  Object.assign(card.querySelector("b"), { textContent: title, title });
  Object.assign(card.querySelector("select"), { id: `column-${index + 1}`, value: use }).dataset.number = index + 1;
  card.querySelector(".hint").textContent = examples.slice(0, 2).join("\n");
  return card;
}

// The server's messages name the command's options, for which this page has fields.
const forThePage = (text) => text.replace(/ \((such as )?--(map|kind|sheet|encoding|header-row)[^\n]*?\)(?=\.( |$))/gm, " above");

function show({ detail, conflict = true, stored, added, changed, unchanged, unmonitored, warnings = [], version: previewed }) {
  $("problems").textContent = forThePage(detail).replace(/\sNothing was imported\.$/, "");
  $("warnings-found").hidden = !warnings.length;
  $("warnings-found").replaceChildren(...warnings.map((text) => el("li", {}, forThePage(text))));
  $("lists").replaceChildren();
  if (detail) return say("This cannot be imported yet", file && conflict ? "again" : "choose");
  version = previewed;
  const [adds, changes, same] = [added.total, changed.total, unchanged].map(figure);
  if (stored) say(`Imported: ${adds} added, ${changes} changed, ${same} unchanged`, "done");
  else if (added.total + changed.total) say(`${adds} to add, ${changes} to change, ${same} unchanged`, "store");
  else say(`Nothing to add or change: ${same} unchanged`, "done");
  const usual = { Id: "id", Kind: "kind", Name: "name", Where: "location", Extension: "extension", Source: "source" };
  list(stored ? "Changed" : "To change", changed, { Id: "id", Name: "name", Change: "changes" }, true);
  list("Not yet monitored, with no source or phone extension", unmonitored, usual, stored);
  list(stored ? "Added" : "To add", added, usual, !stored);
}

function list(title, { total, items }, columns, open) {
  if (!total) return;
  const head = el("tr", {}, ...Object.keys(columns).map((name) => el("th", {}, name)));
  const rows = items.map((item) => el("tr", {}, ...Object.values(columns).map((key) => el("td", {}, item[key]))));
  const some = total > items.length ? [el("caption", {}, `The first ${items.length} are shown.`)] : [];
  const table = el("table", {}, ...some, el("thead", {}, head), el("tbody", {}, ...rows));
  $("lists").append(el("details", { open }, el("summary", {}, `${title} (${figure(total)})`), table));
}

function forgetColumns() {
  mapping = {};
  headerRow = "";
}

async function takeFile() {
  const [chosen] = field("file").files;
  forgetColumns();
  showChoices({ sheets: [], sheet: "", header_row: null, columns: [] });
  file = null;
  if (!chosen) return show({ detail: "Choose a file." });
  if (chosen.size > form.dataset.limit) return show({ detail: `${chosen.name} is larger than ${form.dataset.limit >> 20} MB.` });
  // A copy, so that what is imported is what was previewed even if the file is saved again meanwhile.
  const bytes = await chosen.arrayBuffer().catch(() => null);
  if (!bytes) return show({ detail: `${chosen.name} has changed, or cannot be read. Choose it again.` });
  file = { name: chosen.name, bytes };
  await preview();
}

form.addEventListener("change", ({ target }) => {
  if (target.name === "file") return takeFile();
  if (target.name === "sheet") forgetColumns();
  if (target.name === "header_row") headerRow = target.value;
  if (target.dataset.number) mapping[target.dataset.number] = target.value;
  if (file) preview();
});
// Else choosing the same file again, once it has been mended, would not count as a change.
field("file").addEventListener("click", ({ target }) => (target.value = ""));
form.addEventListener("submit", (event) => event.preventDefault());
$("store").addEventListener("click", () => run({ version }));
$("again").addEventListener("click", preview);
$("choose").addEventListener("click", () => field("file").click());
if (field("file").files.length) takeFile();
