// The text under a plan's map: its islands, orders, crews and dark buses in the chosen period.
const FIRST_ROWS = 50;

class Panel {
  constructor(element, scene) {
    Object.assign(this, { scene, network: scene.network, showsAll: false });
    const { buses } = this.network;
    this.byLoad = [...buses.keys()].sort((a, b) => buses[b].kw - buses[a].kw);
    this.part = (name) => element.querySelector(`.${name}`);
    this.part("save").addEventListener("click", () => this.saveDark());
    this.part("all").addEventListener("click", () => {
      this.showsAll = true;
      this.listDark();
    });
  }

  update() {
    const { scene } = this;
    this.part("served").textContent = `${scene.plan.servedPct[scene.period + 1].toFixed(1)}% of the load served`;
    this.showsAll = false;
    this.listIslands();
    this.listDark();
    this.fill("now", scene.orders.map(({ time, who, text }) => [time, who === "control room" ? ` ${text}` : ` (${who}) ${text}`]));
    this.fill("visitors", scene.visitors.map(({ title, text }) => [title, `: ${text}`]));
  }

  fill(name, rows) {
    const list = this.part(name);
    list?.replaceChildren();
    for (const [head, text] of list ? rows : []) {
      const item = draw(list, "li");
      draw(item, "b", {}, head);
      // A name broken at its hyphen could be misread.
      text.split(/(\S+-\S+)/).forEach((part, n) => (n % 2 ? draw(item, "span", { class: "name" }, part) : item.append(part)));
    }
  }

  listIslands() {
    const { scene, network } = this;
    const islands = new Map();
    scene.state.source.forEach((source, bus) => {
      if (!islands.has(source)) islands.set(source, { buses: 0, kw: 0 });
      islands.get(source).buses++;
      islands.get(source).kw += network.buses[bus].kw;
    });
    const list = this.part("islands");
    list.replaceChildren();
    for (const [source, { buses, kw }] of [...islands].sort(([a], [b]) => (a < 0) - (b < 0) || a - b)) {
      const item = draw(list, "li");
      draw(item, "i", { class: source === DARK ? "dark" : "" }).style.background = scene.colours.get(source) ?? "";
      draw(item, "b", {}, scene.islandName(source)).after(`: ${counted(buses, "bus", "buses")}, ${whole(kw)} kW`);
    }
  }

  darkBuses() {
    return this.byLoad.filter((bus) => this.scene.isDark(bus));
  }

  listDark() {
    const [dark, body] = [this.darkBuses(), this.part("outages tbody")];
    const hasCustomers = this.part("outages .customers") !== null;
    this.part("dark-count").textContent = dark.length ? counted(dark.length, "dark bus", "dark buses") : "No bus is dark";
    this.part("outages").hidden = this.part("save").hidden = !dark.length;
    this.part("all").hidden = this.showsAll || dark.length <= FIRST_ROWS;
    this.part("all").textContent = `Show all ${whole(dark.length)}`;
    body.replaceChildren();
    for (const bus of this.showsAll ? dark : dark.slice(0, FIRST_ROWS)) {
      const [row, { name, kw, customers = 0 }] = [draw(body, "tr"), this.network.buses[bus]];
      drawLink(draw(row, "th"), "bus", name);
      for (const value of hasCustomers ? [kw, customers] : [kw]) draw(row, "td", { class: "number" }, whole(value));
      draw(row, "td", { class: "time" }, this.scene.returnTime(bus) ?? "stays dark");
    }
  }

  saveDark() {
    const { scene, network } = this;
    const time = network.times[scene.period] ?? "after the faults";
    const rows = this.darkBuses().map((bus) => {
      const { name, kw, customers } = network.buses[bus];
      return [name, kw, customers, time, scene.returnTime(bus)];
    });
    const moment = scene.period < 0 ? "after-the-faults" : `period-${scene.period}`;
    download(`dark-buses-${moment}.csv`, [["bus", "p_kw", "customers", "dark_at", "back_at"], ...rows]);
  }
}

// All that is known of the chosen bus or branch, with the path by which its power comes.
function drawChoice(element, scene, subject) {
  element.replaceChildren();
  if (!subject) return;
  const [state, ...rest] = scene.describe(subject);
  draw(element, "b", {}, `${state}.`).after(rest.map((line) => ` ${line}.`).join(""));
  const path = scene.path(subject).reverse().map((branch) => scene.network.branches[branch].name);
  if (path.length) draw(element, "div", { class: "path" }, `Path from its source: ${path.join(" → ")}`);
}
