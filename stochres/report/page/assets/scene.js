// What a map shows. This is the network in its normal state; a plan or a staging adds the rest.
// A subject is `{ bus }` or `{ branch }`, by index.
const UNIT_NAMES = { substation: "Substation", generator: "Generator", battery: "Battery", pv: "PV" };

class Scene {
  constructor(network) {
    this.network = network;
    this.units = new Map();
    for (const unit of network.units) this.units.set(unit.bus, [...this.unitsAt(unit.bus), unit]);
    this.operated = new Set(); // branches
    this.visitors = []; // crews and mobile units
  }

  unitsAt(bus) {
    return this.units.get(bus) ?? [];
  }

  role(bus) {
    const units = this.units.get(bus);
    return units && ["substation", "generator", "battery"].find((kind) => units.some((unit) => unit.kind === kind));
  }

  isDark() {
    return false;
  }

  hasFault() {
    return false;
  }

  isRepaired() {
    return false;
  }

  status(branch) {
    return this.network.branches[branch].tie ? "open" : "live";
  }

  branchColour(branch) {
    return this.colour(this.network.branches[branch].ends[0]);
  }

  // The branches from a subject to its source, nearest first.
  path() {
    return [];
  }

  title({ bus, branch }) {
    if (bus === undefined) return `Branch ${this.network.branches[branch].name}`;
    const { name, kw } = this.network.buses[bus];
    return `Bus ${name}, ${whole(kw)} kW`;
  }

  // Lines of text; the first gives the state.
  describe(subject) {
    const here = this.visitors.filter(({ place }) => place && place.bus === subject.bus && place.branch === subject.branch);
    return [
      `${this.title(subject)}: ${this.condition(subject)}`,
      ...this.equipment(subject),
      ...here.map(({ title, text }) => `${title}: ${text}`),
    ];
  }

  equipment({ bus, branch }) {
    const { buses, branches } = this.network;
    if (bus === undefined) {
      const { ends, tie, switchable, lateral } = branches[branch];
      return [
        `Between buses ${ends.map((end) => buses[end].name).join(" and ")}`,
        switchable ? `Switch, normally ${tie ? "open" : "closed"}` : "No switch",
        ...(lateral ? [`Lateral on phase ${[...lateral].join(" and ")}`] : []),
      ];
    }
    return [
      ...(buses[bus].customers ? [counted(buses[bus].customers, "customer")] : []),
      ...this.unitsAt(bus).map(({ kind, size }) => `${UNIT_NAMES[kind]}, ${whole(size)} ${kind === "pv" ? "kW" : "kVA"}`),
    ];
  }
}
