// A service that `rope demo` started goes for good when the demo ends.

export const DEMO_ENDED = "The demo has ended. Run rope demo to start another.";

let demo = false;

export const isDemo = () => demo;

/** Look at a session or a group. The demo labels those that it makes. */
export function noteDemo({ metadata }) {
  demo ||= metadata?.made_by === "rope demo";
}
