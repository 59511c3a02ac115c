// The mouse, fingers and keys on a map. `actions` has `tap`, `hover`, `leave` and `zoom`.
const TAP_SLACK = 6; // pixels that a press may move and still be a tap
const KEY_PAN = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };

function attachGestures(frame, camera, actions) {
  const place = (event) => {
    const box = frame.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };
  const grips = new Map();
  let press = null;

  // The middle of the fingers, and how far apart they are.
  const hold = () => {
    const [[x1, y1], [x2, y2] = [x1, y1]] = grips.values();
    return { middle: [(x1 + x2) / 2, (y1 + y2) / 2], span: Math.hypot(x2 - x1, y2 - y1) };
  };

  frame.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    grips.set(event.pointerId, place(event));
    press = grips.size === 1 ? place(event) : null;
    frame.setPointerCapture(event.pointerId);
  });
  frame.addEventListener("pointermove", (event) => {
    const now = place(event);
    if (!grips.has(event.pointerId)) return event.pointerType !== "touch" && actions.hover(event);
    if (press && Math.hypot(now[0] - press[0], now[1] - press[1]) < TAP_SLACK) return;
    press = null;
    actions.leave();
    const before = hold();
    grips.set(event.pointerId, now);
    const after = hold();
    // A finger on the whole network scrolls the page.
    if (event.pointerType !== "touch" || camera.zoom > 1) {
      camera.panBy(after.middle.map((value, axis) => value - before.middle[axis]));
    }
    if (before.span && after.span) camera.zoomBy(after.span / before.span, after.middle);
  });
  frame.addEventListener("pointerup", (event) => {
    if (press) actions.tap(press, event.pointerType === "touch");
    press = null;
  });
  for (const type of ["pointerup", "pointercancel"]) {
    frame.addEventListener(type, (event) => grips.delete(event.pointerId));
  }
  frame.addEventListener("pointerleave", actions.leave);
  frame.addEventListener("touchstart", (event) => event.touches.length > 1 && event.preventDefault(), { passive: false });
  frame.addEventListener("dblclick", (event) => camera.zoomBy(event.shiftKey ? 0.5 : 2, place(event)));
  const wheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page
    event.preventDefault();
    camera.zoomBy(Math.exp(-clamp(event.deltaY, -40, 40) / 100), place(event));
  };
  frame.addEventListener("wheel", wheel, { passive: false });
  frame.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in KEY_PAN) camera.panBy(KEY_PAN[event.key]);
    else if (event.key === "+" || event.key === "=") actions.zoom(2);
    else if (event.key === "-") actions.zoom(0.5);
    else if (event.key === "0") camera.reset();
    else return;
    event.preventDefault();
  });
}
