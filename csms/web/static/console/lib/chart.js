// Bars on a left axis, with a stepped line on a right axis, drawn as SVG at the width on screen.

import { show, svg } from "./dom.js";

const HEIGHT = 210;
const TOP = 12;
const BOTTOM = HEIGHT - 24;
const STEPS = 4;

/** Round ticks that take in zero and all the values. */
function scale(values) {
  const least = Math.min(0, ...values);
  const most = Math.max(0, ...values) || (least ? 0 : 1);
  const rough = (most - least) / STEPS;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((n) => n * power).find((n) => n >= rough * 0.999);
  const low = Math.floor(least / step);
  const high = Math.ceil(most / step);
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, i) => Number(((low + i) * step).toPrecision(6))),
    y: (value) => BOTTOM - ((value / step - low) / (high - low)) * (BOTTOM - TOP),
  };
}

function draw(width, { label, points, bars, format, line, limit }) {
  const left = 58;
  const right = width - (line ? 52 : 8);
  const band = (right - left) / points.length;
  const x = (index) => left + index * band;
  // A limit is one number, or a function that gives it for each point.
  const limits = points.map((point) => (typeof limit === "function" ? limit(point) : limit ?? 0));
  const axis = scale([...bars.flatMap((bar) => points.map(bar.value)), ...limits]);
  const text = (tx, ty, anchor, content) => svg("text", { x: tx, y: ty, "text-anchor": anchor }, content);

  const gap = Math.min(band * 0.2, 10);
  const thick = Math.min((band - gap) / bars.length, 40);
  const columns = (point, index) => bars.map(({ value, tone }, place) => {
    const ends = [axis.y(0), axis.y(value(point))];
    return value(point) !== 0 && svg("rect", {
      class: value(point) < 0 && bars.length === 1 ? "give" : tone,
      x: x(index + 0.5) + (place - bars.length / 2) * thick,
      y: Math.min(...ends),
      width: thick,
      height: Math.abs(ends[0] - ends[1]),
      rx: Math.min(2, thick / 3),
    }, svg("title", null, point.title));
  });

  const stepped = () => {
    const second = scale(points.map(line.value));
    const steps = points.map((p, i) => `${i ? "V" : `M${left} `}${second.y(line.value(p))}H${x(i + 1)}`);
    return [
      second.ticks.map((tick) => text(right + 8, second.y(tick) + 4, "start", line.format(tick))),
      ["halo", "info"].map((tone) => svg("path", { class: tone, d: steps.join("") })),
    ];
  };

  const every = Math.ceil(56 / band);
  return svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": label },
    axis.ticks.map((tick) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: axis.y(tick), y2: axis.y(tick) }),
      text(left - 8, axis.y(tick) + 4, "end", format(tick)),
    ]),
    svg("g", null, points.map(columns)),
    limit ? svg("path", { class: "bad", d: limits.map((most, i) => `${i ? "V" : `M${left} `}${axis.y(most)}H${x(i + 1)}`).join("") }) : null,
    line && stepped(),
    points.map((point, i) => i % every === 0 && text(x(i + 0.5), HEIGHT - 6, "middle", point.label)));
}

/** Gives a function that draws a chart in `place`. It is drawn again when the width changes. */
export function chart(place) {
  let last;
  const redraw = () => last?.points.length && show(place, draw(Math.max(place.clientWidth, 260), last));
  new ResizeObserver(() => requestAnimationFrame(redraw)).observe(place);
  return (description) => {
    last = description;
    redraw();
  };
}
