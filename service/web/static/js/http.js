// One REST call. Addresses are relative, so the pages also work under a proxy's path prefix.

const TIMEOUT_MS = 15_000;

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
  let response;
  try {
    response = await fetch(`v1/${path}`, {
      method,
      headers: {
        "Content-Type": "application/json",
        ...(credential && { Authorization: `Bearer ${credential}` }),
      },
      body: body && JSON.stringify(body),
      cache: "no-store",
      keepalive: method === "DELETE", // so that it outlives a closing tab
      signal: AbortSignal.timeout(timeout),
    });
  } catch {
    throw new ApiError(0, "The service can't be reached.");
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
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

/** Why an invite's link no longer works, for someone who has only the link. */
export function explainToGuest({ code, message }) {
  if (code === "token_expired") return "This link has expired. Ask for a new one.";
  if (code === "unauthorized") return "This link is not valid. Ask for a new one.";
  if (code === "not_found" || code === "deleted") return "What this link led to has been deleted.";
  if (code === "taken_over") return "Another device has started sending to this session.";
  return message;
}
