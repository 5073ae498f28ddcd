// Stands in for a phone's sensors: a swing of `period` seconds, `lag` radians behind the wall clock.
// Like iOS, it gives nothing until permission is asked for from a tap.
({ period, lag, answer }) => {
  const STEP_MS = 20;
  const sign = /iPhone/.test(navigator.userAgent) ? -1 : 1;
  const emulated = (window.emulated = { samples: 0, wakeLocks: 0, paused: false });
  let next = null;

  function emit(time) {
    if (emulated.paused) return;
    const phase = (2 * Math.PI * (performance.timeOrigin + time)) / 1000 / period - lag;
    const [x, y, z, alpha, beta, gamma] = [0, 1, 2, 3, 4, 5].map((k) => Math.cos(phase - 1.3 * k));
    const event = new DeviceMotionEvent("devicemotion", {
      acceleration: { x: 3 * sign * x, y: 2 * sign * y, z: sign * z },
      rotationRate: { alpha: 90 * alpha, beta: 60 * beta, gamma: 30 * gamma },
    });
    Object.defineProperty(event, "timeStamp", { value: time });
    dispatchEvent(event);
    emulated.samples++;
  }

  DeviceMotionEvent.requestPermission = async () => {
    if (!navigator.userActivation.isActive) throw new DOMException("No tap", "NotAllowedError");
    if (answer === "granted") next ??= performance.now();
    return answer;
  };
  // A busy machine delays timers, so each tick emits all that are due.
  setInterval(() => {
    for (; next !== null && next <= performance.now(); next += STEP_MS) emit(next);
  }, STEP_MS);
  navigator.wakeLock.request = async () => {
    emulated.wakeLocks++;
    return { release: () => emulated.wakeLocks-- };
  };
};
