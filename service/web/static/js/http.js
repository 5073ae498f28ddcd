// One REST call. Addresses are relative, so the pages also work under a proxy's path prefix.

const TIMEOUT_MS = 15_000;

/** Sent, on the window, whenever the service answers. */
export const REACHED = "rope:reached";

export class ApiError extends Error {
  /** `status` is 0 when the service didn't answer. */
  constructor(status, message, code = null) {
    super(message);
    Object.assign(this, { status, code });
  }

  /** Whether trying again is of no use. */
  get final() {
    return this.status >= 400 && this.status < 500 && this.status !== 429;
  }
}

/** Returns a successful Response, or throws an ApiError. `credential` is a key or a token. */
export async function call(method, path, credential, body, timeout = TIMEOUT_MS) {
  const response = await fetch(`v1/${path}`, {
    method,
    headers: {
      "Content-Type": "application/json",
      ...(credential && { Authorization: `Bearer ${credential}` }),
    },
    body: body && JSON.stringify(body),
    cache: "no-store",
    keepalive: method === "DELETE", // so that it outlives a closing tab
    signal: AbortSignal.timeout(timeout),
  }).catch(() => null);
  const problem = response?.ok ? null : await response?.json().catch(() => null);
  // A 5xx with no problem document is a proxy's, which cannot reach the service either.
  if (!response || (response.status >= 500 && !problem))
    throw new ApiError(0, "The service can't be reached.");
  dispatchEvent(new Event(REACHED));
  if (response.ok) return response;
  const detail = problem?.detail ?? `The service answered ${response.status}.`;
  throw new ApiError(response.status, detail, problem?.code);
}

/** The same, returning the answer's JSON, or null if it has none. */
export async function send(method, path, credential, body) {
  const response = await call(method, path, credential, body);
  if (response.status === 204) return null;
  return response.json().catch(() => {
    throw new ApiError(0, "The service's answer was cut short.");
  });
}
