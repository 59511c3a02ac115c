// Draws a scene.
const CURVE_STEPS = 24;
const ROOMY = 30; // pixels between buses at which every label and symbol is worth trying
const CROWD = 700; // with more buses in view, like lines share one element, so that the map keeps up
const FEW_SWITCHES = 80; // more symbols than this would hide a crowded map

const moved = ([x, y], scale = 1) => `translate(${x.toFixed(1)} ${y.toFixed(1)}) scale(${scale})`;
const tenths = (value) => Math.round(value * 10) / 10;
const through = (points) => `M${points.map(([x, y]) => `${tenths(x)} ${tenths(y)}`).join("L")}`;

class NetworkMap {
  constructor(svg, scene) {
    Object.assign(this, { svg, frame: svg.parentNode, scene, network: scene.network });
    const layers = ["halos", "idle", "live", "ties", "buses", "routes", "symbols", "labels"];
    this.layers = Object.fromEntries(layers.map((name) => [name, draw(svg, "g")]));
    this.ruler = document.createElement("canvas").getContext("2d");
    this.ruler.font = `600 11px ${getComputedStyle(svg).fontFamily}`;
    const { buses, branches } = this.network;
    const lengths = branches.map(({ ends: [a, b] }) => Math.hypot(buses[a].x - buses[b].x, buses[a].y - buses[b].y));
    const apart = Float64Array.from(lengths.filter((length) => length > 0)).sort();
    this.typicalLength = apart[apart.length >> 1];
    this.onTrunk = new Uint8Array(buses.length).fill(!branches.some((branch) => branch.lateral));
    for (const { ends, lateral } of branches) if (!lateral) this.onTrunk[ends[0]] = this.onTrunk[ends[1]] = 1;
  }

  render(camera, chosen) {
    this.scale = [camera.scale(0), camera.scale(1)];
    this.centre = camera.centre;
    const view = `${[this.scale, this.centre, camera.size]}`;
    if (view !== this.view) Object.assign(this, { view, points: camera.project(this.network.buses), outlines: new Array(this.network.branches.length) });
    this.space = new Space(...camera.size);
    this.spacing = this.network.toScale ? this.typicalLength * this.scale[0] || ROOMY : Math.min(...this.scale);
    this.radius = clamp(this.spacing / 4.5, 1.6, 5.5);
    this.symbolScale = clamp(this.spacing / ROOMY, 0.75, 1);
    const inView = [...this.points.keys()].filter((bus) => this.space.shows(...this.points[bus]));
    this.shared = inView.length > CROWD ? new Map() : null;
    this.svg.style.setProperty("--line", `${clamp(this.radius * 0.6, 1.6, 3)}px`);
    this.svg.classList.toggle("crowded", this.shared !== null);
    this.follow(camera);
    for (const layer of Object.values(this.layers)) layer.replaceChildren();
    this.wanted = []; // labels
    this.switches = [];
    this.drawPath(chosen);
    for (let branch = 0; branch < this.network.branches.length; branch++) this.drawBranch(branch);
    if (!this.shared || this.switches.length <= FEW_SWITCHES) for (const each of this.switches) this.drawSymbol(...each, 6);
    for (const bus of inView) this.drawBus(bus, bus === chosen?.bus);
    for (const { layer, attributes, parts } of this.shared?.values() ?? []) {
      draw(layer, "path", { ...attributes, d: parts.join("") });
    }
    if (chosen) this.mark(chosen);
    this.drawVisitors();
    this.drawLabels();
  }

  // Moves and stretches the picture as it was last drawn, which costs next to nothing.
  follow(camera) {
    const stretch = this.scale.map((scale, axis) => camera.scale(axis) / scale);
    const shift = this.centre.map((value, axis) => (value - camera.centre[axis]) * camera.scale(axis));
    this.svg.style.transform = `translate(${shift[0]}px, ${shift[1]}px) scale(${stretch})`;
    this.frame.classList.toggle("zoomed", camera.zoom > 1);
  }

  // A branch's corners, and the point on it that carries its symbol.
  route({ ends, bend, parallel = 0, symbol = 0.5 }) {
    const [[x1, y1], [x2, y2]] = [this.points[ends[0]], this.points[ends[1]]];
    const [x, y] = [(x1 + x2) / 2, (y1 + y2) / 2];
    if (!bend && !parallel) {
      return this.network.toScale || y1 === y2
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
    const steps = this.shared ? CURVE_STEPS / 6 : CURVE_STEPS;
    return [Array.from({ length: steps + 1 }, (_, step) => along(step / steps)), along(symbol)];
  }

  // Kept for as long as the camera stands still.
  outline(branch) {
    if (!this.outlines[branch]) {
      const [corners, middle] = this.route(this.network.branches[branch]);
      this.outlines[branch] = { corners, middle, d: through(corners) };
    }
    return this.outlines[branch];
  }

  pointOf({ bus, branch }) {
    return bus === undefined ? this.outline(branch).middle : this.points[bus];
  }

  isOutOfView({ ends, bend }) {
    const [a, b] = [this.points[ends[0]], this.points[ends[1]]];
    const slack = bend ? Math.max(...this.scale) : ROOMY;
    return Math.max(a[0], b[0]) < -slack || Math.min(a[0], b[0]) > this.space.width + slack ||
      Math.max(a[1], b[1]) < -slack || Math.min(a[1], b[1]) > this.space.height + slack;
  }

  drawLine(layer, style, color, d, branch) {
    if (!this.shared) return draw(layer, "path", { class: style, color, d, "data-branch": branch });
    const key = style + color;
    if (!this.shared.has(key)) this.shared.set(key, { layer, attributes: { class: `${style} crowd`, color }, parts: [] });
    this.shared.get(key).parts.push(d);
  }

  drawPath(chosen) {
    const d = (chosen ? this.scene.path(chosen) : []).map((branch) => this.outline(branch).d).join("");
    if (d) draw(this.layers.halos, "path", { class: "feed", d });
  }

  drawBranch(index) {
    const { scene, layers } = this;
    const branch = this.network.branches[index];
    if (this.isOutOfView(branch)) return;
    const { corners, middle, d } = this.outline(index);
    const [status, operated] = [scene.status(index), scene.operated.has(index)];
    // Live branches lie on top, because laterals of one bus share a stretch of line.
    const layer = status !== "live" ? layers.idle : branch.bend ? layers.ties : layers.live;
    // A tie gets a pale edge, so that it seems to pass over the feeders and not to join them.
    if (layer === layers.ties && !this.shared && !operated) {
      const far = ([x, y]) => [corners[0], corners.at(-1)].every((end) => Math.hypot(x - end[0], y - end[1]) > ROOMY);
      const inner = corners.filter(far);
      if (inner.length) draw(layer, "path", { class: "casing", d: through(inner) });
    }
    if (operated) draw(layers.halos, "path", { class: "halo", d });
    const style = `branch ${status}${branch.bend ? " curved" : ""}${branch.lateral ? " lateral" : ""}`;
    this.drawLine(layer, style, scene.branchColour(index), d, index);
    if (this.spacing >= ROOMY && status !== "open" && !this.shared) this.space.takeLine(corners);
    if (status === "faulted") this.drawSymbol("fault", middle, 6);
    else if (branch.faulted && scene.isRepaired(index)) this.drawSymbol("repaired", middle, 6);
    else if (status === "open") this.switches.push(["open", middle]);
    else if (branch.tie) this.switches.push(["closed-tie", middle]);
  }

  drawBus(index, isChosen) {
    const { scene } = this;
    const [point, role, color] = [this.points[index], scene.role(index), scene.colour(index)];
    const [cx, cy] = point;
    const r = this.onTrunk[index] ? this.radius : this.radius * 0.7;
    if (!this.shared) {
      const style = scene.isDark(index) ? "bus dark" : "bus";
      draw(this.layers.buses, "circle", { class: style, cx, cy, r, color, "data-bus": index });
      this.space.takeBus(point, r);
      if (this.spacing >= ROOMY / 2 && scene.unitsAt(index).some((unit) => unit.kind === "pv")) {
        const away = role ? 15 : this.radius + 5;
        this.drawSymbol("pv", [cx + away * 0.8, cy - away], 5);
      }
    }
    if (role) this.drawSymbol(role, point, 9, { color });
    if (scene.hasFault(index)) this.drawSymbol("fault", point, 6);
    const isReference = role === "substation" || role === "master";
    if (!isChosen && (isReference || (!this.shared && this.spacing >= ROOMY / 2))) {
      const { name } = this.network.buses[index];
      this.wanted.push({ point, radius: role ? 9 : r, name, rank: isReference ? 1 : role ? 2 : 3 });
    }
  }

  drawSymbol(name, point, radius, attributes = {}) {
    if (!this.space.shows(...point)) return;
    draw(this.layers.symbols, "use", { href: `#${name}`, transform: moved(point, this.symbolScale), ...attributes });
    this.space.take(...point, 2 * radius * this.symbolScale, 2 * radius * this.symbolScale);
  }

  mark(chosen) {
    const point = this.pointOf(chosen);
    if (!this.space.shows(...point)) return;
    const { name } = this.network.buses[chosen.bus] ?? this.network.branches[chosen.branch];
    draw(this.layers.labels, "circle", { class: "chosen", cx: point[0], cy: point[1], r: 14 });
    this.wanted.push({ point, radius: 14, name, rank: 0 });
  }

  // One badge for each crew, and for the units of a fleet that do the same at one place.
  drawVisitors() {
    const badges = new Map();
    for (const { kind, name, units, state, place, origin } of this.scene.visitors.filter((v) => v.place)) {
      const point = this.pointOf(place);
      if (origin) draw(this.layers.routes, "path", { class: `route ${kind}`, d: through([this.pointOf(origin), point]) });
      const style = `${kind === "crew" ? "crew" : "meg"}${state === "working" ? "" : " waiting"}`;
      const key = JSON.stringify([style, name, place]);
      badges.set(key, { kind, name, style, point, place, units: units + (badges.get(key)?.units ?? 0) });
    }
    this.badges = [];
    for (const { kind, name, style, point, place, units } of badges.values()) {
      if (!this.space.shows(...point)) continue;
      const text = shortened(kind === "crew" || kind === "purchase" ? name : `${units} ${name}`);
      const width = this.ruler.measureText(text).width + 12;
      const spot = this.space.claimAnywhere(point, 14, width, 16, -1);
      draw(this.layers.routes, "path", { class: "lead-in", d: through([point, spot]) });
      const badge = draw(this.layers.symbols, "g", { class: style, transform: moved(spot) });
      draw(badge, "rect", { x: -width / 2, y: -8, width, height: 16, rx: kind === "crew" ? 8 : 3 });
      draw(badge, "text", { y: 4 }, text);
      this.badges.push({ spot, width, place });
    }
  }

  // A name with no room of its own is left out, or if it matters, gets a line to its bus.
  drawLabels() {
    for (const { point, radius, name, rank } of this.wanted.sort((a, b) => a.rank - b.rank)) {
      const text = shortened(name);
      const width = this.ruler.measureText(text).width * (rank <= 1 ? 1 : 0.9);
      let spot = this.space.claim(point, radius, width, 9, 1, (centre) => this.space.isOwn(centre, point));
      if (!spot && rank <= 1) {
        spot = this.space.claimAnywhere(point, radius + 6, width, 9, 1);
        draw(this.layers.routes, "path", { class: "lead-in", d: through([point, spot]) });
      }
      if (spot) draw(this.layers.labels, "text", { class: rank <= 1 ? "label strong" : "label", x: spot[0], y: spot[1] + 4 }, text);
    }
  }

  // What lies at a point of the map. Buses are smaller than a hand can aim at, so the nearest counts.
  subjectAt([x, y], reach) {
    const badge = this.badges.find(({ spot, width }) => Math.abs(spot[0] - x) < width / 2 && Math.abs(spot[1] - y) < 8);
    if (badge) return badge.place;
    let [best, least] = [null, reach];
    const offer = (distance, kind, index) => {
      if (distance < least) [best, least] = [{ [kind]: index }, distance];
    };
    this.points.forEach((point, bus) => offer(Math.hypot(point[0] - x, point[1] - y), "bus", bus));
    const nearBus = best !== null;
    this.network.branches.forEach((branch, index) => {
      if (this.isOutOfView(branch)) return;
      const { corners, middle } = this.outline(index);
      const hasSymbol = branch.faulted || branch.tie || this.scene.status(index) === "open";
      if (hasSymbol) offer(Math.hypot(middle[0] - x, middle[1] - y), "branch", index);
      if (nearBus) return;
      for (let n = 1; n < corners.length; n++) offer(distanceToLine([x, y], corners[n - 1], corners[n]) + reach / 2, "branch", index);
    });
    return best;
  }
}

const shortened = (name) => (name.length > 24 ? `${name.slice(0, 23)}…` : name);

function distanceToLine([x, y], [x1, y1], [x2, y2]) {
  const [dx, dy] = [x2 - x1, y2 - y1];
  const share = clamp(((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1), 0, 1);
  return Math.hypot(x1 + share * dx - x, y1 + share * dy - y);
}
