// The plan as bars over time: charging above the line, giving back below it.
import { kw as power, t } from "./words.js";

const WIDTH = 320, HEIGHT = 52, TOP = 16, CROWDED_LETTERS = 36;

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function chart({ kw, middle, until, words }) {
  const most = Math.max(0, ...kw), least = Math.min(0, ...kw);
  const scale = HEIGHT / (most - least || 1), zero = TOP + most * scale, step = WIDTH / kw.length;
  const bars = kw.map((each, slot) =>
    svg("rect", {
      class: each < 0 ? "out" : "in",
      x: slot * step,
      y: zero - Math.max(0, each) * scale,
      width: step > 4 ? step - 1.5 : step,
      height: Math.abs(each) * scale,
      rx: step > 4 ? 2 : 0,
    }),
  );
  const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
  const foot = TOP + HEIGHT + 15;
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${foot + 3}`, role: "img", "aria-label": words },
    ...bars,
    svg("line", { x1: 0, x2: WIDTH, y1: zero, y2: zero }),
    label(0, 10, "start", least ? t("Up to {power}; below the line it gives back", { power: power(most) }) : t("Up to {power}", { power: power(most) })),
    label(0, foot, "start", t("Now")),
    middle.length + until.length < CROWDED_LETTERS ? label(WIDTH / 2, foot, "middle", middle) : "",
    label(WIDTH, foot, "end", until),
  );
}
