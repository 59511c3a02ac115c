// Finds room on the screen for labels, so that none covers another or a symbol.
class Space {
  static CELL = 3;
  static DISTRICT = 64; // buses are filed by squares of this size

  constructor(width, height) {
    this.width = width;
    this.height = height;
    this.columns = Math.ceil(width / Space.CELL) + 1;
    this.taken = new Uint8Array(this.columns * (Math.ceil(height / Space.CELL) + 1));
    this.buses = new Map();
  }

  district(x, y, across = 0, down = 0) {
    return (Math.floor(x / Space.DISTRICT) + across) * 4096 + Math.floor(y / Space.DISTRICT) + down;
  }

  takeBus([x, y], radius) {
    this.take(x, y, 2 * radius, 2 * radius);
    const key = this.district(x, y);
    if (!this.buses.has(key)) this.buses.set(key, []);
    this.buses.get(key).push([x, y]);
  }

  // A name must lie clearly nearer to its own bus than to any other, or it would be read as theirs.
  isOwn([x, y], owner) {
    const reach = Math.hypot(x - owner[0], y - owner[1]) + 3;
    const rival = ([bx, by]) => Math.hypot(bx - owner[0], by - owner[1]) > 1 && Math.hypot(bx - x, by - y) < reach;
    return ![-1, 0, 1].some((across) =>
      [-1, 0, 1].some((down) => this.buses.get(this.district(x, y, across, down))?.some(rival)));
  }

  // Boxes are given by their centre and size.
  *cells(x, y, width, height) {
    const cell = (value, limit) => Math.floor(Math.min(Math.max(value, 0), limit) / Space.CELL);
    const [left, right] = [cell(x - width / 2, this.width), cell(x + width / 2, this.width)];
    const last = cell(y + height / 2, this.height);
    for (let row = cell(y - height / 2, this.height); row <= last; row++) {
      for (let column = left; column <= right; column++) yield row * this.columns + column;
    }
  }

  shows(x, y, width = 0, height = 0) {
    return (
      x >= width / 2 && x <= this.width - width / 2 &&
      y >= height / 2 && y <= this.height - height / 2
    );
  }

  take(...box) {
    for (const cell of this.cells(...box)) this.taken[cell] = 1;
  }

  isFree(...box) {
    for (const cell of this.cells(...box)) if (this.taken[cell]) return false;
    return this.shows(...box);
  }

  takeLine(corners) {
    corners.slice(1).forEach(([x2, y2], index) => {
      const [x1, y1] = corners[index];
      if (!this.shows(x1, y1) && !this.shows(x2, y2)) return;
      const steps = Math.min(Math.hypot(x2 - x1, y2 - y1) / 6, 300);
      for (let step = 0; step < steps; step++) {
        this.take(x1 + ((x2 - x1) * step) / steps, y1 + ((y2 - y1) * step) / steps, 1, 1);
      }
    });
  }

  // The centre of a free box beside a symbol, or undefined. Side 1 tries below first, −1 above.
  claim([x, y], radius, width, height, side = 1, fits = () => true) {
    const [across, down] = [radius + width / 2 + 4, radius + height / 2 + 4];
    const spots = [[0, down], [0, -down], [across, down - 3], [across, 3 - down],
      [-across, down - 3], [-across, 3 - down], [across, 0], [-across, 0]]
      .map(([dx, dy]) => [x + dx, y + dy * side]);
    const spot = spots.find((centre) => this.isFree(...centre, width, height) && fits(centre));
    if (spot) this.take(...spot, width + 2, height);
    return spot;
  }

  // Ever further out, for what has a line back to its place.
  claimAnywhere(point, radius, width, height, side) {
    for (let extra = 0; extra <= 54; extra += 18) {
      const spot = this.claim(point, radius + extra, width, height, side);
      if (spot) return spot;
    }
    return [clamp(point[0], width / 2, this.width - width / 2), point[1] + side * (radius + height)];
  }
}
