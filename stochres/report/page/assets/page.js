// Ties the slider, the search box and the buttons to the maps.
const byId = (id) => document.getElementById(id);
const network = JSON.parse(byId("network-data").textContent);
const panels = [...document.querySelectorAll(".panel")];
const maps = panels.map((p, n) => new NetworkMap(p.querySelector(".map"), network, network.plans[n]));
const camera = new Camera(network, renderSoon);
let chosen = {};
let frame = null;

function render() {
  cancelAnimationFrame(frame);
  frame = null;
  for (const map of maps) map.render(camera, chosen);
}

function renderSoon() {
  frame ??= requestAnimationFrame(render);
}

// The viewBox lets a printer scale the map as it stands.
function measure() {
  const width = Math.max(maps[0].svg.clientWidth, 200);
  const height = camera.bestHeight(width);
  for (const { svg } of maps) svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  camera.resize(width, height);
}

function listIslands(list, map) {
  const islands = new Map();
  map.state.source.forEach((source, bus) => {
    const { buses, kw } = islands.get(source) ?? { buses: 0, kw: 0 };
    islands.set(source, { buses: buses + 1, kw: kw + network.buses[bus].kw });
  });
  list.replaceChildren();
  for (const [source, { buses, kw }] of [...islands].sort(([a], [b]) => (a < 0) - (b < 0) || a - b)) {
    const item = draw(list, "li");
    const swatch = draw(item, "i", { class: source === DARK ? "dark" : "" });
    swatch.style.background = network.colours[source] ?? "";
    draw(item, "b").textContent = map.islandName(source);
    item.append(`: ${whole(buses)} ${buses === 1 ? "bus" : "buses"}, ${whole(kw)} kW`);
  }
}

function listSteps(list, map) {
  list.replaceChildren();
  for (const step of map.steps) {
    draw(list, "li", { value: map.plan.steps.indexOf(step) + 1 }).textContent = step.text;
  }
}

function showPeriod() {
  const period = byId("period").valueAsNumber;
  const moment = period < 0 ? "After the faults" : `${network.times[period]}, period ${period}`;
  byId("moment").textContent = moment;
  byId("period").setAttribute("aria-valuetext", moment);
  maps.forEach((map, n) => {
    map.setPeriod(period);
    const share = map.plan.servedPct[period + 1].toFixed(1);
    panels[n].querySelector(".served").textContent = `${share}% of the load served`;
    listIslands(panels[n].querySelector(".islands"), map);
    listSteps(panels[n].querySelector(".now"), map);
  });
  for (const column of document.querySelectorAll("[data-period]")) {
    column.classList.toggle("current", Number(column.dataset.period) === period);
  }
  render();
}

// An exact name wins over a part of one, and a bus over a branch.
function search(text) {
  const part = text.toLowerCase();
  for (const matches of [({ name }) => name === text, ({ name }) => name.toLowerCase().includes(part)]) {
    const [bus, branch] = [network.buses.findIndex(matches), network.branches.findIndex(matches)];
    if (bus >= 0) return { bus };
    if (branch >= 0) return { branch };
  }
  return null;
}

function find() {
  const text = byId("find").value.trim();
  const found = text ? search(text) : {};
  byId("found").textContent = found ? "" : `No bus or branch is named ${text}.`;
  chosen = found ?? {};
  if (!text || !found) return renderSoon();
  const ends = (network.branches[found.branch]?.ends ?? [found.bus]).map((bus) => network.buses[bus]);
  const mean = (axis) => ends.reduce((sum, bus) => sum + bus[axis], 0) / ends.length;
  const zoom = Math.max(1, (camera.zoom * ROOMY) / maps[0].spacing);
  if (zoom === 1) camera.reset();
  else camera.moveTo([mean("x"), mean("y")], zoom);
}

// Buses on a crowded map are smaller than a hand can aim at, so the nearest one counts.
function pointedAt(map, event) {
  const { bus, branch } = event.target.closest("[data-bus], use[data-branch]")?.dataset ?? {};
  if (bus) return { bus: Number(bus) };
  if (branch) return { branch: Number(branch) };
  const box = map.svg.getBoundingClientRect();
  const [x, y] = [event.clientX - box.left, event.clientY - box.top];
  const distances = map.points.map((point) => Math.hypot(point[0] - x, point[1] - y));
  const least = distances.reduce((a, b) => Math.min(a, b));
  if (least < 9) return { bus: distances.indexOf(least) };
  return event.target.dataset.branch ? { branch: Number(event.target.dataset.branch) } : null;
}

function showTip(map, event) {
  const [tip, subject] = [byId("tip"), pointedAt(map, event)];
  tip.hidden = !subject;
  if (!subject) return;
  tip.textContent = map.describe(subject).join("\n");
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
}

function printSheet(sheet) {
  sheet.classList.add("printing");
  addEventListener("afterprint", () => sheet.classList.remove("printing"), { once: true });
  print();
}

for (const map of maps) {
  camera.attach(map.svg);
  map.svg.addEventListener("pointermove", (event) => showTip(map, event));
  map.svg.addEventListener("pointerdown", (event) => showTip(map, event));
  map.svg.addEventListener("mouseleave", () => (byId("tip").hidden = true));
}
for (const button of document.querySelectorAll(".print")) {
  button.addEventListener("click", () => printSheet(button.closest(".sheet")));
}
byId("period").addEventListener("input", showPeriod);
byId("find").addEventListener("input", find);
byId("zoom-in").addEventListener("click", () => camera.zoomBy(2));
byId("zoom-out").addEventListener("click", () => camera.zoomBy(0.5));
byId("zoom-fit").addEventListener("click", () => camera.reset());
addEventListener("resize", () => {
  measure();
  renderSoon();
});
measure();
showPeriod();
