// A list that is read a page at a time.

import { h } from "./dom.js";
import { button, section } from "./parts.js";

/** `read(cursor)` gives a page and `draw(items)` its content. */
export function paged(place, read, draw) {
  let trail = [undefined];
  const turn = (text, cursors) => {
    const control = button(text, () => {
      if (cursors) trail = cursors;
      return cursors && load();
    });
    // Not `disabled`, which would drop the focus on reaching the last page.
    control.setAttribute("aria-disabled", !cursors);
    return control;
  };
  const load = section(place, async () => {
    const { items, next } = await read(trail.at(-1));
    const earlier = trail.length > 1;
    return [
      draw(items),
      (earlier || Boolean(next)) && h("nav", { class: "row pager", "aria-label": "Pages", "data-key": "pager" },
        turn("Previous", earlier && trail.slice(0, -1)),
        h("span", { class: "muted" }, `Page ${trail.length}`),
        turn("Next", next && [...trail, next])),
    ];
  });
  return {
    load,
    restart() {
      trail = [undefined];
      return load();
    },
  };
}
