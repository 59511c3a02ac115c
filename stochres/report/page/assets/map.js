// One plan's map. Names reach the page only through textContent and setAttribute.
const DARK = -1;
const CURVE_STEPS = 24;
const ROOMY = 30; // pixels between buses at which every label and symbol is worth trying

function draw(parent, tag, attributes = {}) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

const whole = (value) => Math.round(value).toLocaleString("en-US");
const moved = ([x, y], scale = 1) => `translate(${x.toFixed(1)} ${y.toFixed(1)}) scale(${scale})`;
const through = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;

class NetworkMap {
  constructor(svg, network, plan) {
    Object.assign(this, { svg, network, plan, units: network.buses.map(() => []) });
    for (const unit of network.units) this.units[unit.bus].push(unit);
    this.ruler = document.createElement("canvas").getContext("2d");
    this.ruler.font = `600 11px ${getComputedStyle(svg).fontFamily}`;
  }

  // Period −1 is what the faults leave.
  setPeriod(period) {
    this.period = period;
    this.state = this.plan.states[this.plan.timeline[period + 1]];
    this.steps = this.plan.steps.filter((step) => step.period === period);
  }

  colour(bus) {
    return this.network.colours[this.state.source[bus]] ?? "#8a8f98";
  }

  role(bus) {
    const has = (kind) => this.units[bus].some((unit) => unit.kind === kind);
    if (has("substation")) return "substation";
    if (this.period >= 0 && this.plan.masters.includes(bus)) return "master";
    return has("generator") ? "generator" : null;
  }

  islandName(reference) {
    if (reference === DARK) return "Dark";
    const kind = this.role(reference) === "substation" ? "Substation" : "Master";
    return `${kind} ${this.network.buses[reference].name}`;
  }

  status(index) {
    const { faulted, ends } = this.network.branches[index];
    if (faulted) return "faulted";
    if (this.state.closed[index] === "0") return "open";
    return this.state.source[ends[0]] === DARK ? "dead" : "live";
  }

  isConnected(meg) {
    return meg.from !== null && meg.from <= this.period;
  }

  describe({ bus, branch }) {
    if (bus === undefined) {
      const { name, ends, tie, switchable } = this.network.branches[branch];
      const states = { live: "closed", dead: "closed, dark", open: "open", faulted: "faulted" };
      return [
        `Branch ${name}: ${states[this.status(branch)]}`,
        `Between buses ${ends.map((end) => this.network.buses[end].name).join(" and ")}`,
        switchable ? `Switch, normally ${tie ? "open" : "closed"}` : "No switch",
      ];
    }
    const { name, kw } = this.network.buses[bus];
    const source = this.state.source[bus];
    const kinds = { substation: "Substation", generator: "Generator", pv: "PV" };
    return [
      `Bus ${name}: ${whole(kw)} kW nominal`,
      source === DARK ? "Dark" : `Island: ${this.islandName(source)}`,
      ...this.units[bus].map((u) => `${kinds[u.kind]}, ${whole(u.size)} ${u.kind === "pv" ? "kW" : "kVA"}`),
      ...this.plan.megs.filter((meg) => meg.bus === bus).map(
        (meg) => `${meg.units} MEG, ${this.isConnected(meg) ? "connected" : "not yet connected"}`,
      ),
    ];
  }

  render(camera, chosen) {
    this.points = this.network.buses.map((bus) => camera.project(bus));
    this.space = new Space(...camera.size);
    this.scale = [camera.scale(0), camera.scale(1)];
    this.spacing = this.typicalSpacing();
    this.radius = Math.min(Math.max(this.spacing / 4.5, 1.6), 5.5);
    this.symbolScale = Math.min(Math.max(this.spacing / ROOMY, 0.75), 1);
    this.svg.style.setProperty("--line", `${Math.min(Math.max(this.radius * 0.6, 1.3), 3)}px`);
    this.svg.replaceChildren();
    this.layers = {};
    for (const name of ["halos", "idle", "live", "ties", "buses", "symbols", "labels"]) {
      this.layers[name] = draw(this.svg, "g");
    }
    this.wanted = [];
    this.network.branches.forEach((_, index) => this.drawBranch(index, index === chosen.branch));
    this.network.buses.forEach((_, index) => this.drawBus(index, index === chosen.bus));
    this.drawMegs();
    this.drawLabels();
  }

  typicalSpacing() {
    if (!this.network.toScale) return Math.min(...this.scale);
    const lengths = this.network.branches.map(({ ends }) => {
      const [[x1, y1], [x2, y2]] = ends.map((bus) => this.points[bus]);
      return Math.hypot(x2 - x1, y2 - y1);
    });
    const apart = lengths.filter((length) => length > 0).sort((a, b) => a - b);
    return apart[apart.length >> 1] ?? ROOMY;
  }

  // A branch's corners, and the point on it that carries its symbol.
  route({ ends, bend, parallel, symbol = 0.5 }) {
    const [[x1, y1], [x2, y2]] = ends.map((bus) => this.points[bus]);
    const [x, y] = [(x1 + x2) / 2, (y1 + y2) / 2];
    if (!bend && !parallel) {
      return this.network.toScale
        ? [[[x1, y1], [x2, y2]], [x, y]]
        : [[[x1, y1], [x1, y2], [x2, y2]], [x, y2]];
    }
    const length = Math.hypot(x2 - x1, y2 - y1) || 1;
    const aside = (14 * Math.ceil(parallel / 2) * (parallel % 2 ? 1 : -1)) / length;
    const [across, down] = (bend ?? [0, 0]).map((offset, axis) => offset * this.scale[axis]);
    const [dx, dy] = [across + (y2 - y1) * aside, down + (x1 - x2) * aside];
    const along = (share) => {
      const lift = 4 * share * (1 - share);
      return [x1 + (x2 - x1) * share + lift * dx, y1 + (y2 - y1) * share + lift * dy];
    };
    const curve = Array.from({ length: CURVE_STEPS + 1 }, (_, step) => along(step / CURVE_STEPS));
    return [curve, along(symbol)];
  }

  drawBranch(index, isChosen) {
    const branch = this.network.branches[index];
    const [corners, middle] = this.route(branch);
    const d = through(corners);
    const status = this.status(index);
    const operated = this.steps.some((step) => step.branch === index);
    // Live branches lie on top, because laterals of one bus share a stretch of line.
    const layer = this.layers[status !== "live" ? "idle" : branch.bend ? "ties" : "live"];
    // A tie gets a pale edge, so that it seems to pass over the feeders and not to join them.
    if (layer === this.layers.ties) {
      const [first, last] = [corners[0], corners[CURVE_STEPS]];
      const far = ([x, y]) => [first, last].every((end) => Math.hypot(x - end[0], y - end[1]) > ROOMY);
      const inner = corners.filter(far);
      const style = operated ? "casing operated" : "casing";
      if (inner.length) draw(layer, "path", { class: style, d: through(inner) });
    }
    if (operated) draw(this.layers.halos, "path", { class: "halo", d });
    const color = this.colour(branch.ends[0]);
    draw(layer, "path", { class: `branch ${status}${branch.bend ? " curved" : ""}`, d, color, "data-branch": index });
    if (this.spacing >= ROOMY && status !== "open") this.space.takeLine(corners);
    if (isChosen) this.mark(middle, branch.name);
    const closed = branch.tie ? "closed-tie" : null;
    const symbol = { faulted: "fault", open: "open", live: closed, dead: closed }[status];
    if (symbol) this.drawSymbol(symbol, middle, 6, { "data-branch": index });
  }

  drawBus(index, isChosen) {
    const point = this.points[index];
    if (!this.space.shows(...point)) return;
    const { name } = this.network.buses[index];
    const shared = { color: this.colour(index), "data-bus": index };
    const style = this.state.source[index] === DARK ? "bus dark" : "bus";
    const [cx, cy] = point;
    draw(this.layers.buses, "circle", { class: style, cx, cy, r: this.radius, ...shared });
    this.space.take(cx, cy, 2 * this.radius, 2 * this.radius);
    const role = this.role(index);
    if (role) this.drawSymbol(role, point, 9, shared);
    if (this.spacing >= ROOMY / 2 && this.units[index].some((unit) => unit.kind === "pv")) {
      const away = role ? 15 : this.radius + 5;
      this.drawSymbol("pv", [cx + away * 0.8, cy - away], 5, shared);
    }
    const isReference = role === "substation" || role === "master";
    const radius = role ? 9 : this.radius;
    if (isChosen) this.mark(point, name);
    else if (isReference || this.spacing >= ROOMY / 2) {
      this.wanted.push({ point, radius, name, rank: isReference ? 1 : role ? 2 : 3 });
    }
  }

  drawSymbol(name, point, radius, attributes) {
    if (!this.space.shows(...point)) return;
    const transform = moved(point, this.symbolScale);
    draw(this.layers.symbols, "use", { href: `#${name}`, transform, ...attributes });
    this.space.take(...point, 2 * radius * this.symbolScale, 2 * radius * this.symbolScale);
  }

  mark(point, name) {
    draw(this.layers.labels, "circle", { class: "chosen", cx: point[0], cy: point[1], r: 14 });
    this.wanted.push({ point, radius: 14, name, rank: 0 });
  }

  drawMegs() {
    for (const meg of this.period < 0 ? [] : this.plan.megs) {
      const [x, y] = this.points[meg.bus];
      if (!this.space.shows(x, y)) continue;
      const text = `${meg.units} MEG`;
      const width = this.ruler.measureText(text).width + 10;
      const spot = this.space.claim([x, y], 14, width, 16, -1) ?? [x, y - 26];
      draw(this.layers.idle, "path", { class: "lead-in", d: `M${x} ${y}L${spot.join(" ")}` });
      const style = this.isConnected(meg) ? "meg" : "meg waiting";
      const badge = draw(this.layers.symbols, "g", { class: style, transform: moved(spot), "data-bus": meg.bus });
      draw(badge, "rect", { x: -width / 2, y: -8, width, height: 16, rx: 4 });
      draw(badge, "text", { y: 4 }).textContent = text;
    }
  }

  drawLabels() {
    for (const { point, radius, name, rank } of this.wanted.sort((a, b) => a.rank - b.rank)) {
      const text = name.length > 24 ? `${name.slice(0, 23)}…` : name;
      let spot = this.space.claim(point, radius, this.ruler.measureText(text).width, 9);
      if (!spot && rank <= 1) spot = [point[0], point[1] + radius + 8];
      if (!spot) continue;
      const style = rank <= 1 ? "label strong" : "label";
      draw(this.layers.labels, "text", { class: style, x: spot[0], y: spot[1] + 4 }).textContent = text;
    }
  }
}
