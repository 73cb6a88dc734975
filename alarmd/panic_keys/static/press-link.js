// The press page's requests, under the token in its address.

export const token = location.hash.slice(1).trim();
// A link for another device, pasted into this tab, would not load the page again.
addEventListener("hashchange", () => location.reload());

// Never fails: the status is 0 if nothing came back that could be read.
export async function ask(path, body = {}) {
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), 8000);
  try {
    const response = await fetch(`/api/v1/${path}`, {
      method: "POST",
      headers: { authorization: `Bearer ${token}` },
      body: JSON.stringify(body),
      credentials: "omit",
      signal: giveUp.signal,
    });
    return { status: response.status, data: await response.json() };
  } catch {
    return { status: 0, data: {} };
  } finally {
    clearTimeout(timer);
  }
}

export const isRefused = ({ status }) => [401, 403, 409].includes(status);
