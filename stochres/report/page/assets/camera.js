// Zoom and pan, shared by every map on the page. Symbols keep their size; only distances grow.
class Camera {
  static MARGIN = 42;
  static NARROW_MARGIN = 20; // at the sides, on a phone
  static WIDEST_STEP = [110, 72]; // pixels between a diagram's columns and rows
  static MAX_ZOOM = 2000;

  constructor(network, onMove) {
    this.toScale = network.toScale;
    this.extent = ["x", "y"].map((axis) => network.buses.reduce((m, b) => Math.max(m, b[axis]), 0));
    this.onMove = onMove;
    this.zoom = 1;
    this.centre = this.extent.map((length) => length / 2);
  }

  // A diagram gets the height that its rows need, if the window has it.
  bestHeight(width, most) {
    const [columns, rows] = this.extent;
    const needed = this.toScale ? (width * rows) / (columns || 1e-9) : rows * Camera.WIDEST_STEP[1];
    return Math.round(Math.max(Math.min(needed + 2.5 * Camera.MARGIN, most, 760), 220));
  }

  resize(width, height) {
    this.size = [width, height];
    const margins = [width < 600 ? Camera.NARROW_MARGIN : Camera.MARGIN, Camera.MARGIN];
    const fit = this.size.map(
      (pixels, axis) => Math.max(pixels - 2 * margins[axis], 1) / (this.extent[axis] || 1e-9),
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

  project(buses) {
    const [across, down] = [this.scale(0), this.scale(1)];
    const [left, top] = [this.size[0] / 2 - this.centre[0] * across, this.size[1] / 2 - this.centre[1] * down];
    return buses.map(({ x, y }) => [left + x * across, top + y * down]);
  }

  panBy(pixels) {
    this.moveTo(this.centre.map((value, axis) => value - pixels[axis] / this.scale(axis)));
  }

  moveTo(centre, zoom = this.zoom) {
    this.centre = centre.map((value, axis) => clamp(value, 0, this.extent[axis]));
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
    this.zoom = clamp(this.zoom * factor, 1, most);
    if (this.zoom === 1 && factor < 1) return this.reset();
    this.moveTo(offsets().map((after, axis) => this.centre[axis] + before[axis] - after));
  }
}
