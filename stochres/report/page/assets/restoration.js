// One plan over time. Period −1 is what the faults leave.
const DARK = -1;
// Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];

class Restoration extends Scene {
  // The plans share the network's colours, so that an island looks the same in all of them.
  static all(network) {
    const incident = network.buses.map(() => []);
    network.branches.forEach(({ ends }, branch) => ends.forEach((bus) => incident[bus].push(branch)));
    const scenes = network.plans.map((plan) => new Restoration(network, plan, incident));
    const colours = islandColours(network, new Set(scenes.flatMap((scene) => scene.states)));
    for (const scene of scenes) scene.colours = colours;
    return scenes;
  }

  constructor(network, plan, incident) {
    super(network);
    Object.assign(this, { plan, incident, states: [] });
    const substations = network.units.filter((unit) => unit.kind === "substation").map((unit) => unit.bus);
    const ones = ({ length }) => new Uint8Array(length).fill(1);
    let state = { served: ones(network.buses), closed: ones(network.branches), references: [DARK] };
    plan.masters.forEach((masters, moment) => {
      const references = [...substations, ...masters];
      if (plan.dark[moment].length || plan.open[moment].length || `${references}` !== `${state.references}`) {
        state = { served: state.served.slice(), closed: state.closed.slice(), references };
        for (const bus of plan.dark[moment]) state.served[bus] ^= 1;
        for (const branch of plan.open[moment]) state.closed[branch] ^= 1;
        this.trace(state);
      }
      this.states.push(state);
    });
  }

  // Gives each bus its substation or master, and the branch by which its power comes.
  trace(state) {
    state.source = new Int32Array(state.served.length).fill(DARK);
    state.via = state.source.slice();
    for (const reference of state.references) {
      if (!state.served[reference] || state.source[reference] !== DARK) continue;
      state.source[reference] = reference;
      const queue = [reference];
      for (const bus of queue) {
        for (const branch of this.incident[bus]) {
          const next = this.across(branch, bus);
          if (!state.closed[branch] || !state.served[next] || state.source[next] !== DARK) continue;
          state.source[next] = reference;
          state.via[next] = branch;
          queue.push(next);
        }
      }
    }
  }

  across(branch, bus) {
    const { ends } = this.network.branches[branch];
    return ends[0] + ends[1] - bus;
  }

  setPeriod(period) {
    const hour = period * this.network.periodH + 1e-6;
    const within = ([start, end]) => start <= hour && hour < end;
    this.period = period;
    this.state = this.states[period + 1];
    this.masters = new Set(this.plan.masters[period + 1]);
    this.operated = new Set(this.plan.operated.filter(([when]) => when === period).map(([, branch]) => branch));
    this.orders = this.plan.orders.filter((order) => order.period === period);
    this.visitors = this.plan.spans.filter((span) => within(span.hours)).map((span) =>
      span.restH.some(within) ? { ...span, state: "waiting", text: `resting; ${span.text}` } : span);
  }

  colour(bus) {
    return this.colours.get(this.state.source[bus]) ?? "#8a8f98";
  }

  role(bus) {
    const role = super.role(bus);
    return role !== "substation" && this.masters.has(bus) ? "master" : role;
  }

  isDark(bus) {
    return this.state.source[bus] === DARK;
  }

  isRepaired(branch) {
    return this.period >= this.plan.repaired[branch];
  }

  hasFault(bus) {
    return this.network.buses[bus].faulted && !(this.period >= this.plan.repairedBuses[bus]);
  }

  status(branch) {
    const { faulted, ends } = this.network.branches[branch];
    if (faulted && !this.isRepaired(branch)) return "faulted";
    if (!this.state.closed[branch]) return "open";
    return this.isDark(ends[0]) ? "dead" : "live";
  }

  islandName(reference) {
    if (reference === DARK) return "Dark";
    return `${this.role(reference) === "substation" ? "Substation" : "Master"} ${this.network.buses[reference].name}`;
  }

  // When a dark bus next has supply, or undefined.
  returnTime(bus) {
    const now = Math.max(this.period, 0) * this.network.periodH;
    const isBackAtOnce = this.period < 0 && this.states[1].served[bus];
    const known = this.plan.returns?.[bus]?.find(([hour]) => hour > now);
    if (known && !isBackAtOnce) return known[1];
    for (let period = this.period + 1; period < this.network.times.length; period++) {
      if (this.states[period + 1].served[bus]) return this.network.times[period];
    }
  }

  path({ bus }) {
    const branches = [];
    for (; this.state.via[bus] >= 0; bus = this.across(this.state.via[bus], bus)) branches.push(this.state.via[bus]);
    return branches;
  }

  condition({ bus, branch }) {
    if (bus === undefined) {
      const state = { live: "closed", dead: "closed, dark", open: "open", faulted: "faulted" }[this.status(branch)];
      if (this.isRepaired(branch)) return `repaired, ${state}`;
      const time = this.network.times[this.plan.repaired[branch]];
      return time ? `${state}, in use again from ${time}` : state;
    }
    if (!this.isDark(bus)) return `fed by ${this.islandName(this.state.source[bus]).replace(/^./, (c) => c.toLowerCase())}`;
    const time = this.returnTime(bus);
    const state = this.hasFault(bus) ? "faulted" : "dark";
    return time ? `${state}, back at ${time}` : `${state} to the end of the plan`;
  }
}

// One colour for all periods. When they run out, islands that never touch share one.
function islandColours(network, states) {
  const touching = new Map();
  for (const { references } of states) for (const bus of references) touching.set(bus, new Set());
  for (const { source } of states) {
    for (const { ends } of network.branches) {
      const [one, other] = [source[ends[0]], source[ends[1]]];
      if (one === other || one === DARK || other === DARK) continue;
      touching.get(one).add(other);
      touching.get(other).add(one);
    }
  }
  const [chosen, used] = [new Map(), COLOURS.map(() => 0)];
  for (const [reference, others] of touching) {
    const beside = [...others].map((other) => chosen.get(other));
    const costs = COLOURS.map((colour, n) => beside.filter((c) => c === colour).length * touching.size + used[n]);
    const best = costs.indexOf(Math.min(...costs));
    chosen.set(reference, COLOURS[best]);
    used[best]++;
  }
  return chosen;
}
