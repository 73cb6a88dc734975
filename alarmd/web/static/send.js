// Requests that may take longer than the desk's own, and whose refusals say more than a sentence.

const csrf = document.querySelector("meta[name=csrf]").content;

export async function send(path, body) {
  const response = await fetch(path, { method: "POST", headers: { "x-csrf-token": csrf }, body }).catch(() => null);
  if (!response) return { detail: "The server did not answer. That may not have been saved." };
  const reply = await response.json().catch(() => ({}));
  return response.ok ? reply : { ...reply, detail: reply.detail || `The server failed (${response.status}).` };
}
