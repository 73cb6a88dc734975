// Requests to the server. A failure throws an Error whose message is fit to show.

const csrf = document.querySelector("meta[name=csrf]").content;

async function request(path, options) {
  let response;
  try {
    response = await fetch(path, { ...options, signal: AbortSignal.timeout(8000) });
  } catch {
    throw new Error("The server did not answer. That may not have been recorded.");
  }
  const body = await response.json().catch(() => ({}));
  if (response.ok) return body;
  throw Object.assign(new Error(body.detail || `The server failed (${response.status}).`), { status: response.status });
}

export const get = (path) => request(path, {});

export const post = (path, body = {}) =>
  request(path, {
    method: "POST",
    headers: { "content-type": "application/json", "x-csrf-token": csrf },
    body: JSON.stringify(body),
  });
