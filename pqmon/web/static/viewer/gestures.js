// Mouse, fingers and keys on the viewer's plot.

const DRAG_PX = 5; // less is a click or a tap
const WHEEL_PX = 250; // of scrolling, for each doubling
const SCROLLING_MS = 500;

// A wheel that is scrolling the page goes on doing so when the plot passes under the pointer.
let scrolledAt = -Infinity;
addEventListener("wheel", (event) => event.defaultPrevented || (scrolledAt = event.timeStamp));

/** `view` has range, show, home, zoom and pan. */
export function followGestures(plot, view) {
  const pointers = new Map(); // for each that is down: where it began, and where it is
  let before; // the range when their number last changed
  let dragged = false;
  const timeAt = (clientX, [since, until] = view.range()) => since + plot.shareAt(clientX) * (until - since);
  const selects = (event) => event.pointerType === "mouse" && !event.shiftKey;
  const on = (name, act) => plot.node.addEventListener(name, act, { passive: false });

  function restart() {
    before = view.range();
    for (const pointer of pointers.values()) pointer.from = pointer.x;
  }

  /** What was under each finger stays under it. */
  function follow([first, second]) {
    const spread = (key) => Math.max(Math.abs(first[key] - second[key]), DRAG_PX);
    const length = (before[1] - before[0]) * (second ? spread("from") / spread("x") : 1);
    const since = timeAt(first.from, before) - plot.shareAt(first.x) * length;
    view.show([since, since + length]);
  }

  on("pointerdown", (event) => {
    if (event.button || event.target.closest("button")) return;
    plot.node.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, { x: event.clientX, selects: selects(event) });
    dragged = pointers.size > 1;
    restart();
  });
  on("pointermove", (event) => {
    const pointer = pointers.get(event.pointerId);
    if (!pointer) return plot.point(plot.shareAt(event.clientX));
    pointer.x = event.clientX;
    dragged ||= Math.abs(pointer.x - pointer.from) > DRAG_PX;
    if (dragged && pointer.selects) plot.select([pointer.from, pointer.x].map((x) => plot.shareAt(x)).sort((a, b) => a - b));
    else if (dragged) follow([...pointers.values()]);
  });
  on("pointerup", (event) => {
    const pointer = pointers.get(event.pointerId);
    if (!pointers.delete(event.pointerId)) return;
    if (!dragged) plot.point(plot.shareAt(event.clientX));
    else if (pointer.selects) view.show([pointer.from, pointer.x].map((x) => timeAt(x)).sort((a, b) => a - b));
    restart();
  });
  on("pointercancel", (event) => (pointers.delete(event.pointerId), restart()));
  on("pointerleave", (event) => event.pointerType === "mouse" && plot.point(null));
  on("dblclick", view.home);
  on("wheel", (event) => {
    if (event.timeStamp - scrolledAt < SCROLLING_MS) return;
    const [across, down] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
    const sideways = Math.abs(across) > Math.abs(down) || event.shiftKey;
    const changed = sideways ? view.pan((across || down) / plot.width) : view.zoom(2 ** (down / WHEEL_PX), timeAt(event.clientX));
    if (changed || down < 0) event.preventDefault(); // with all in view, the page scrolls on
  });
  on("keydown", (event) => {
    const [closer, further] = [0.5, 2].map((factor) => () => view.zoom(factor));
    const act = { ArrowLeft: () => view.pan(-0.25), ArrowRight: () => view.pan(0.25), "+": closer, "=": closer, "-": further, Home: view.home }[event.key];
    if (act && !event.ctrlKey && !event.metaKey && !event.altKey) event.preventDefault(), act();
  });
}
