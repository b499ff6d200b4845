// Requests to the server. Paths are relative, so that the page works under any prefix of a proxy.

export async function fetchJson(path, parameters = {}, timeoutMs = 30000) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
  const base = location.origin + location.pathname; // fetch refuses an address with a password in it
  const response = await fetch(new URL(`${path}?${query}`, base), { signal: AbortSignal.timeout(timeoutMs) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** A fetchJson that gives null for an answer that a later call has overtaken. */
export function newestOnly() {
  let calls = 0;
  return async (path, parameters) => {
    const call = ++calls;
    try {
      const answer = await fetchJson(path, parameters);
      return call === calls ? answer : null;
    } catch (error) {
      if (call === calls) throw error;
      return null;
    }
  };
}
