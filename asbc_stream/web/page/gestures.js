// What a mouse, fingers and keys do to the timeline.

const CLICK_PIXELS = 5;
const GRAB_PIXELS = { mouse: 6, touch: 18, pen: 10 };
const WHEEL_PIXELS = [1, 33, 400]; // in each unit of a wheel's event
const DOUBLING_PIXELS = 130;

// `screen` has the `view` and `cursors`, and the verbs used here.
export function listen(chart, screen) {
  const { canvas } = chart;
  const pointers = new Map(); // each one's latest x
  let drag = null;
  const span = () => screen.view[1] - screen.view[0];
  const xOf = (event) => event.clientX - canvas.getBoundingClientRect().left - chart.left;
  const yOf = (event) => event.clientY - canvas.getBoundingClientRect().top;
  const timeAt = (x) => screen.view[0] + (Math.min(chart.width, Math.max(0, x)) / chart.width) * span();
  const pan = (pixels) => screen.pan(pixels / chart.width);

  function cursorNear(event) {
    const reach = ((GRAB_PIXELS[event.pointerType] ?? GRAB_PIXELS.mouse) / chart.width) * span();
    const near = (key) => Math.abs((screen.cursors[key] ?? Infinity) - timeAt(xOf(event))) <= reach;
    return [screen.active, "a", "b"].find(near);
  }

  function pinch(id, x) {
    const [was, other] = [pointers.get(id), [...pointers].find(([key]) => key !== id)[1]];
    const apart = (place) => Math.max(20, Math.abs(place - other));
    screen.zoom(apart(was) / apart(x), timeAt(other));
  }

  function hover(event) {
    const x = xOf(event);
    const marked = chart.eventAt(x, yOf(event));
    canvas.style.cursor = marked ? "pointer" : cursorNear(event) ? "ew-resize" : "";
    screen.point(x >= 0 && x <= chart.width ? timeAt(x) : null, marked);
  }

  const on = (type, handler) =>
    canvas.addEventListener(type, (event) => screen.view && handler(event), { passive: false });

  on("wheel", (event) => {
    if (xOf(event) < 0) return; // over the axis, the page scrolls
    event.preventDefault();
    const [dx, dy] = [event.deltaX, event.deltaY].map((delta) => delta * WHEEL_PIXELS[event.deltaMode]);
    if (event.shiftKey || Math.abs(dx) > Math.abs(dy)) return pan(dx || dy);
    // A touchpad's pinch comes as a small turn of the wheel with Ctrl.
    const turn = event.ctrlKey && Math.abs(dy) < 50 ? 4 * dy : dy;
    screen.zoom(2 ** (turn / DOUBLING_PIXELS), timeAt(xOf(event)));
  });

  on("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, xOf(event));
    const first = { x: xOf(event), cursor: cursorNear(event), band: event.shiftKey };
    drag = pointers.size > 1 ? { moved: true } : first;
  });

  on("pointermove", (event) => {
    const [id, x] = [event.pointerId, xOf(event)];
    if (!drag || !pointers.has(id)) return event.pointerType === "mouse" && hover(event);
    if (!(drag.moved ||= Math.abs(x - drag.x) >= CLICK_PIXELS)) return;
    if (pointers.size > 1) pinch(id, x);
    else if (drag.band) screen.select([timeAt(drag.x), timeAt(x)].sort((a, b) => a - b));
    else if (drag.cursor) screen.place(drag.cursor, timeAt(x));
    else pan(pointers.get(id) - x);
    pointers.set(id, x);
  });

  function release(event) {
    pointers.delete(event.pointerId);
    if (pointers.size || !drag) return;
    const [{ moved, band }, x, y] = [drag, xOf(event), yOf(event)];
    drag = null;
    if (moved || event.type === "pointercancel") return band && screen.select(null, true);
    const marked = chart.eventAt(x, y);
    if (marked) return screen.openEvent(marked);
    screen.place(band || event.button === 2 ? "b" : screen.active, timeAt(x), chart.sourceAt(y));
  }

  on("pointerup", release);
  on("pointercancel", release);
  on("pointerleave", () => screen.point(null));
  on("contextmenu", (event) => event.preventDefault());
  on("dblclick", (event) => screen.zoom(1 / 4, timeAt(xOf(event))));

  on("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const middle = timeAt(chart.width / 2);
    const nudge = (pixels) =>
      screen.place(screen.active, (screen.cursors[screen.active] ?? middle) + (pixels * span()) / chart.width);
    const [closer, wider] = [() => screen.zoom(1 / 2), () => screen.zoom(2)];
    const action = {
      ArrowLeft: () => screen.pan(-0.2),
      ArrowRight: () => screen.pan(0.2),
      ArrowUp: closer, "+": closer, "=": closer,
      ArrowDown: wider, "-": wider,
      ",": () => nudge(-1), ".": () => nudge(1), "<": () => nudge(-20), ">": () => nudge(20),
      a: () => screen.activate("a"),
      b: () => screen.activate("b"),
      Home: () => screen.follow("all"),
      Escape: () => screen.clear(),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  });
}
