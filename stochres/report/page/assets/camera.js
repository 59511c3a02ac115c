// Zoom and pan, shared by every map on the page. Symbols keep their size; only distances grow.
class Camera {
  static MARGIN = 42;
  static WIDEST_STEP = [110, 72]; // pixels between a diagram's columns and rows
  static MAX_ZOOM = 2000;

  constructor(network, onMove) {
    this.toScale = network.toScale;
    this.extent = ["x", "y"].map((axis) => network.buses.reduce((m, b) => Math.max(m, b[axis]), 0));
    this.onMove = onMove;
    this.zoom = 1;
    this.centre = this.extent.map((length) => length / 2);
  }

  // A diagram gets the height that its rows need.
  bestHeight(width) {
    const [columns, rows] = this.extent;
    const needed = this.toScale ? (width * rows) / (columns || 1e-9) : rows * Camera.WIDEST_STEP[1];
    return Math.round(Math.min(Math.max(needed + 2.5 * Camera.MARGIN, 220), 760));
  }

  resize(width, height) {
    this.size = [width, height];
    const fit = this.size.map(
      (pixels, axis) => Math.max(pixels - 2 * Camera.MARGIN, 1) / (this.extent[axis] || 1e-9),
    );
    this.fit = this.toScale
      ? fit.map(() => Math.min(...fit))
      : fit.map((scale, axis) => Math.min(scale, Camera.WIDEST_STEP[axis]));
  }

  // A diagram spreads first along the axis on which it is cramped, and stops once it has room.
  scale(axis) {
    const scale = this.fit[axis] * this.zoom;
    if (this.toScale) return scale;
    const enough = Math.max(this.fit[axis], 2 * this.fit[1 - axis] * this.zoom);
    return Math.min(scale, enough, 2 * Camera.WIDEST_STEP[axis]);
  }

  project({ x, y }) {
    return [x, y].map((v, axis) => (v - this.centre[axis]) * this.scale(axis) + this.size[axis] / 2);
  }

  moveTo(centre, zoom = this.zoom) {
    this.centre = centre.map((value, axis) => Math.min(Math.max(value, 0), this.extent[axis]));
    this.zoom = zoom;
    this.onMove();
  }

  reset() {
    this.moveTo(this.extent.map((length) => length / 2), 1);
  }

  // The point under `anchor` stays where it is.
  zoomBy(factor, anchor = this.size.map((pixels) => pixels / 2)) {
    const offsets = () => anchor.map((at, axis) => (at - this.size[axis] / 2) / this.scale(axis));
    const before = offsets();
    const roomy = this.fit.map((scale, axis) => (2 * Camera.WIDEST_STEP[axis]) / scale);
    const most = this.toScale ? Camera.MAX_ZOOM : Math.max(...roomy);
    this.zoom = Math.min(Math.max(this.zoom * factor, 1), most);
    if (this.zoom === 1 && factor < 1) return this.reset();
    this.moveTo(offsets().map((after, axis) => this.centre[axis] + before[axis] - after));
  }

  attach(svg) {
    const place = (event) => {
      const box = svg.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    let grip = null;
    svg.addEventListener("pointerdown", (event) => {
      grip = place(event);
      svg.setPointerCapture(event.pointerId);
    });
    svg.addEventListener("lostpointercapture", () => (grip = null));
    svg.addEventListener("pointermove", (event) => {
      if (!grip) return;
      const now = place(event);
      this.moveTo(this.centre.map((v, axis) => v + (grip[axis] - now[axis]) / this.scale(axis)));
      grip = now;
    });
    svg.addEventListener("dblclick", (event) => this.zoomBy(event.shiftKey ? 0.5 : 2, place(event)));
    const wheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page
      event.preventDefault();
      this.zoomBy(Math.exp(-Math.min(Math.max(event.deltaY, -40), 40) / 100), place(event));
    };
    svg.addEventListener("wheel", wheel, { passive: false });
  }
}
