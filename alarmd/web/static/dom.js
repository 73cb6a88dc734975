// Small helpers. Text only ever enters the page as text.

export const $ = (id) => document.getElementById(id);

export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) setAttribute(node, name, value);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

export function setAttribute(node, name, value) {
  if (value === false || value == null) node.removeAttribute(name);
  else node.setAttribute(name, value);
}

// Rewriting unchanged text would drop the reader's selection and repeat it to a screen reader.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Rebuilds a node's children only when what they show has changed.
export function rebuild(node, data, build) {
  const signature = JSON.stringify(data);
  if (node.signature === signature) return;
  node.signature = signature;
  const focused = node.contains(document.activeElement) && document.activeElement.dataset.id;
  node.replaceChildren(...build().filter(Boolean));
  if (focused) node.querySelector(`[data-id="${CSS.escape(focused)}"]`)?.focus();
}

export function setBadge(node, priority) {
  node.dataset.priority = priority;
  node.setAttribute("role", "img");
  node.setAttribute("aria-label", `Priority ${priority}`);
  setText(node, String(priority));
}

export const isTyping = (node = document.activeElement) =>
  node?.matches("input:not([type=checkbox]), select, textarea");

const timeOfDay = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium", timeZone: document.body.dataset.zone });
export const clockTime = (at) => timeOfDay.format(new Date(at));

const withDay = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short", timeZone: document.body.dataset.zone });
export const dayAndTime = (at) => withDay.format(new Date(at));

export function elapsed(milliseconds) {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const two = (n) => String(n).padStart(2, "0");
  if (hours >= 48) return `${Math.floor(hours / 24)} days`;
  return hours ? `${hours}:${two(minutes)}:${two(seconds % 60)}` : `${minutes}:${two(seconds % 60)}`;
}

export function openDialog(dialog) {
  for (const other of document.querySelectorAll("dialog[open]")) other.close();
  dialog.show();
}
