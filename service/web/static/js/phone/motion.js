// The phone's motion sensors, and keeping its screen on: a dark screen stops them.

const FIRST_READING_MS = 4000;
const RADIANS = Math.PI / 180;
const APPLE = /iPhone|iPad|Macintosh/.test(navigator.userAgent); // an iPad says it is a Mac
const SIGN = APPLE ? -1 : 1; // Safari reports acceleration with the opposite sign to the standard's
const HOW_TO_ALLOW = APPLE
  ? "The browser remembers that until it is restarted. Swipe it away in the app switcher, then " +
    "open this link again and choose Allow."
  : "Allow motion sensors in the browser's settings for this site, then try again.";

const scaled = (values, factor) =>
  values.map((value) => (Number.isFinite(value) ? Number((factor * value).toFixed(4)) : null));

/** Acceleration in m/s², then rotation rate in rad/s, as Sensor Logger sends them. */
function channelsOf({ acceleration, accelerationIncludingGravity, rotationRate }) {
  // A phone with no gyroscope cannot take gravity out.
  const linear = Number.isFinite(acceleration?.x) ? acceleration : accelerationIncludingGravity;
  return [
    ...scaled([linear?.x, linear?.y, linear?.z], SIGN),
    ...scaled([rotationRate?.alpha, rotationRate?.beta, rotationRate?.gamma], RADIANS),
  ];
}

/** Why this browser cannot give motion data, or null. */
export function motionProblem() {
  if (!isSecureContext)
    return "Phones give motion data only to HTTPS pages. Ask for a link that starts with https.";
  return window.DeviceMotionEvent ? null : "This browser has no motion sensors. Use a phone.";
}

/**
 * Call `take` with each reading's page time in seconds and its channels, until `stopped` fires.
 * Resolves at the first reading. Call it straight from a tap, or iOS refuses without asking.
 */
export async function startMotion(take, stopped) {
  if ((await DeviceMotionEvent.requestPermission?.()) === "denied")
    throw new Error(`Motion access was refused. ${HOW_TO_ALLOW}`);
  return new Promise((resolve, reject) => {
    const none = "No motion data came. Use a phone, and allow motion sensors for this site.";
    setTimeout(() => reject(new Error(none)), FIRST_READING_MS);
    const heard = (event) => {
      const x = channelsOf(event);
      if (x.every((value) => value === null)) return;
      take(event.timeStamp / 1000, x);
      resolve();
    };
    addEventListener("devicemotion", heard, { signal: stopped });
  });
}

/** Keep the screen on until `stopped` fires. `report` is told whether that works. */
export function keepAwake(report, stopped) {
  async function lock() {
    if (document.hidden) return;
    try {
      const held = await navigator.wakeLock.request("screen");
      if (stopped.aborted) return held.release();
      stopped.addEventListener("abort", () => held.release());
      report(true);
    } catch {
      report(false);
    }
  }
  // The browser drops the lock whenever the page is hidden.
  document.addEventListener("visibilitychange", lock, { signal: stopped });
  lock();
}
