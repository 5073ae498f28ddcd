// The service's refusals are written for programmers. These are the pages' words for them.

const gone = (kind) => `There is no such ${kind}. It has been deleted, or belongs to another key.`;

const FOR_OWNER = {
  unknown_session: gone("session"),
  unknown_group: gone("group"),
  unknown_baseline: gone("baseline"),
  not_tracking:
    "A loop can be captured only while the session is tracking. Repeat the movement, then try again.",
};

const FOR_GUEST = {
  token_expired: "This link has expired. Ask for a new one.",
  unauthorized: "This link is not valid. Ask for a new one.",
  forbidden: "This link gives no access to that. Ask for a new one.",
  not_found: "What this link led to has been deleted.",
  deleted: "What this link led to has been deleted.",
  token_withdrawn: "This link has been withdrawn. Ask for a new one.",
};

const FOR_PHONE = {
  removed_from_group: "You have been removed from the group. To come back, ask for a new QR code.",
  taken_over: "Another device or tab has started sending to this session.",
};

const withoutRoutes = (message) => message.replace(/ (GET|POST) \/v1\/[^.]*\./g, "");

/** For someone who has the key. */
export const explainToOwner = ({ code, message }) => FOR_OWNER[code] ?? withoutRoutes(message);

/** For someone who has only an invite's link. */
export const explainToGuest = ({ code, message }) => FOR_GUEST[code] ?? withoutRoutes(message);

/** For someone whose phone sends. */
export const explainToPhone = (error) => FOR_PHONE[error.code] ?? explainToGuest(error);
