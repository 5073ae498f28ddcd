// What every drawing needs: a sharp canvas, the theme's colours, and a few shapes.

export const TAU = 2 * Math.PI;
const SERIES = 8;
const LONGEST_FRAME = 0.25; // seconds; a longer wait means that the tab was hidden

const colours = new Map();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => colours.clear());

function variable(name) {
  if (!colours.has(name))
    colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(name));
  return colours.get(name);
}

export const colour = (name) => variable(`--${name}`);
export const seriesVariable = (index) => `--series-${index % SERIES}`;
export const seriesColour = (index) => variable(seriesVariable(index));

/** Call `draw` with the seconds since the last frame, until `left` fires. */
export function everyFrame(left, draw) {
  let before = performance.now();
  requestAnimationFrame(function frame(now) {
    if (left.aborted) return;
    requestAnimationFrame(frame);
    draw(Math.min(Math.max(0, now - before) / 1000, LONGEST_FRAME));
    before = now;
  });
}

/** A cleared canvas, measured in CSS pixels. */
export class Sheet {
  constructor(canvas) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    const [width, height] = [this.width, this.height].map((size) =>
      Math.round(size * devicePixelRatio),
    );
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    this.context = canvas.getContext("2d");
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.context.clearRect(0, 0, this.width, this.height);
    this.context.lineJoin = this.context.lineCap = "round";
  }

  /** `points` are [x, y]; a null lifts the pen. */
  line(points, strokeStyle, lineWidth = 1, globalAlpha = 1) {
    const context = Object.assign(this.context, { strokeStyle, lineWidth, globalAlpha });
    context.beginPath();
    points.forEach(
      (point, i) => point && (points[i - 1] ? context.lineTo(...point) : context.moveTo(...point)),
    );
    context.stroke();
  }

  area(points, fillStyle, globalAlpha) {
    const context = Object.assign(this.context, { fillStyle, globalAlpha });
    context.beginPath();
    for (const point of points) context.lineTo(...point);
    context.fill();
  }

  dot([x, y], radius, fillStyle, globalAlpha = 1) {
    const context = Object.assign(this.context, { fillStyle, globalAlpha });
    context.beginPath();
    context.arc(x, y, radius, 0, TAU);
    context.fill();
  }

  /** The point that stands for "now". */
  marker(point, radius = 7) {
    this.dot(point, radius + 2.5, colour("card"));
    this.dot(point, radius, colour("now"));
  }

  text(text, [x, y], textAlign = "center", fillStyle = colour("muted"), weight = 400) {
    const font = `${weight} 12px Inter, system-ui, sans-serif`;
    Object.assign(this.context, {
      font,
      textAlign,
      fillStyle,
      textBaseline: "middle",
      globalAlpha: 1,
    });
    this.context.fillText(text, x, y);
  }

  /** Phase zero is at the top, and phase runs clockwise. */
  polar(phase, radius) {
    return [this.width / 2 + radius * Math.sin(phase), this.height / 2 - radius * Math.cos(phase)];
  }

  arc(radius, to, strokeStyle, lineWidth) {
    const context = Object.assign(this.context, { strokeStyle, lineWidth, globalAlpha: 1 });
    context.beginPath();
    context.arc(this.width / 2, this.height / 2, Math.max(0, radius), -TAU / 4, to - TAU / 4);
    context.stroke();
  }

  /** Label the seconds before now, along the bottom edge between `left` and `right`. */
  timeAxis(span, left, right) {
    const step = [1, 2, 5, 10, 20, 30].find((size) => ((right - left) * size) / span >= 60) ?? span;
    for (let ago = 0; ago < span; ago += step) {
      const x = right - ((right - left) * ago) / span;
      this.text(ago ? `−${ago} s` : "now", [x, this.height - 7], ago ? "center" : "right");
    }
  }
}

/** The lowest and highest of the values that are not missing. */
export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value === null) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  return [low, high];
}

/** The straight map from one range to another. An empty range maps to the middle. */
export function scale([low, high], [from, to]) {
  return (value) =>
    high > low ? from + ((to - from) * (value - low)) / (high - low) : (from + to) / 2;
}
