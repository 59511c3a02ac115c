// Ties the slider, the search box and the buttons to the maps.
const REST_MS = 120;
const network = JSON.parse(byId("network-data").textContent);
const Still = network.staging ? Staging : network.sections ? Sections : null;
const scenes = Still ? [new Still(network)] : Restoration.all(network);
const elements = [...document.querySelectorAll(".panel")];
const maps = scenes.map((scene, n) => new NetworkMap(elements[n].querySelector(".map"), scene));
const panels = Still ? [] : scenes.map((scene, n) => new Panel(elements[n], scene));
const camera = new Camera(network, onCameraMove);
const slider = byId("period"); // a staging has none
const hint = byId("found").textContent;
let chosen = null;
let hovered = null; // the map under the mouse, and where
let frame = null;
let rest = null;

function render() {
  cancelAnimationFrame(frame);
  clearTimeout(rest);
  frame = null;
  for (const map of maps) map.render(camera, chosen);
  showTip();
}

function renderSoon() {
  frame ??= requestAnimationFrame(render);
}

// A crowded map is drawn again only once the camera has come to rest.
function onCameraMove() {
  if (!maps[0].shared) return renderSoon();
  for (const map of maps) map.follow(camera);
  clearTimeout(rest);
  rest = setTimeout(render, REST_MS);
}

// The viewBox lets a printer scale the map as it stands.
function measure() {
  const width = Math.max(maps[0].svg.clientWidth, 200);
  const controls = document.querySelector(".controls").offsetHeight;
  // Room for the controls above the map, and on a touch screen for a thumb to scroll the page by.
  const height = camera.bestHeight(width, innerHeight - controls - (width < 600 ? 150 : 70));
  for (const { svg, frame } of maps) {
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    frame.style.scrollMargin = `${controls + 24}px 0 8px`;
  }
  camera.resize(width, height);
}

function showPeriod() {
  const period = slider.valueAsNumber;
  const moment = period < 0 ? "After the faults" : `${network.times[period]}, period ${period}`;
  byId("moment").textContent = moment;
  slider.setAttribute("aria-valuetext", moment);
  for (const scene of scenes) scene.setPeriod(period);
  for (const panel of panels) panel.update();
  for (const column of document.querySelectorAll(".chart .current")) column.classList.remove("current");
  for (const column of document.querySelectorAll(`.chart [data-period="${period}"]`)) column.classList.add("current");
  for (const cursor of document.querySelectorAll(".timeline .cursor")) {
    cursor.style.left = `${(100 * Math.max(period, 0) * network.periodH) / cursor.dataset.hours}%`;
  }
  if (chosen) showChoice();
  render();
}

function goToPeriod(period) {
  slider.value = period;
  showPeriod();
  remember();
}

function showChoice() {
  const states = scenes.map((scene) => chosen && `${scenes.length > 1 ? `by ${scene.plan.name}, ` : ""}${scene.condition(chosen)}`);
  byId("found").textContent = chosen ? `${scenes[0].title(chosen)}: ${states.join("; ")}.` : hint;
  scenes.forEach((scene, n) => drawChoice(elements[n].querySelector(".choice"), scene, chosen));
}

function choose(subject) {
  chosen = subject;
  showChoice();
  remember();
  renderSoon();
}

function centreOnChoice(zoom) {
  const ends = (network.branches[chosen.branch]?.ends ?? [chosen.bus]).map((bus) => network.buses[bus]);
  camera.moveTo(["x", "y"].map((axis) => ends.reduce((sum, bus) => sum + bus[axis], 0) / ends.length), zoom);
}

// Zooms in until the names around it have room.
function reveal(subject) {
  choose(subject);
  if (!subject) return;
  render();
  if (maps[0].spacing < 0.8 * ROOMY) camera.zoomBy(ROOMY / maps[0].spacing);
  if (camera.zoom > 1) centreOnChoice(camera.zoom);
  else camera.reset();
  render();
  maps[0].frame.scrollIntoView({ block: "nearest" });
}

// What was chosen stays in view, unless the reader has panned away from it.
function zoom(factor) {
  const follows = chosen && maps[0].space.shows(...maps[0].pointOf(chosen));
  camera.zoomBy(factor);
  if (follows && camera.zoom > 1) centreOnChoice(camera.zoom);
  render();
}

function find() {
  const text = byId("find").value.trim();
  const { subject, similar } = text ? search(network, text) : { subject: null };
  reveal(subject);
  if (text && !subject) drawMiss(byId("found"), text, similar);
}

// The tip follows the map and the period, as well as the mouse.
function showTip() {
  const tip = byId("tip");
  const box = hovered?.map.frame.getBoundingClientRect();
  const subject = hovered?.map.subjectAt([hovered.x - box.left, hovered.y - box.top], 9);
  tip.hidden = !subject;
  if (!subject) return;
  tip.textContent = hovered.map.scene.describe(subject).join("\n");
  tip.style.left = `${Math.max(0, Math.min(hovered.x + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.min(hovered.y + 14, innerHeight - tip.offsetHeight)}px`;
}

function hover(pointer) {
  hovered = pointer;
  showTip();
}

// The address keeps the period and the choice, for a reload or a link.
function remember() {
  const entries = [slider && ["period", slider.value], chosen && nameOf(network, chosen)];
  history.replaceState(null, "", `#${new URLSearchParams(entries.filter(Boolean))}`);
}

function recall() {
  const kept = new URLSearchParams(location.hash.slice(1));
  if (slider && /^-?\d+$/.test(kept.get("period"))) slider.value = kept.get("period");
  if (slider) showPeriod();
  else render();
  const subject = subjectNamed(network, "bus", kept.get("bus")) ?? subjectNamed(network, "branch", kept.get("branch"));
  if (subject) reveal(subject);
}

function printSheets(sheets) {
  sheets.classList.add("printing");
  addEventListener("afterprint", () => sheets.classList.remove("printing"), { once: true });
  print();
}

function onClick({ target }) {
  const [link, button, column] = [".link", ".print", ".chart [data-period], .bar"].map((each) => target.closest(each));
  if (button) printSheets(button.closest(".sheet, .sheets"));
  if (link?.dataset.period) goToPeriod(link.dataset.period);
  if (link) reveal(subjectNamed(network, link.dataset.kind, link.dataset.name));
  // A finger cannot hover, so a press writes the figures out.
  if (column) column.closest("figure").querySelector(".reading").textContent = column.title || column.textContent;
}

for (const map of maps) {
  attachGestures(map.frame, camera, {
    tap: (point, byFinger) => choose(map.subjectAt(point, byFinger ? 22 : 9)),
    hover: (event) => hover({ map, x: event.clientX, y: event.clientY }),
    leave: () => hover(null),
    zoom,
  });
}
slider?.addEventListener("input", showPeriod);
slider?.addEventListener("change", remember);
byId("earlier")?.addEventListener("click", () => goToPeriod(slider.valueAsNumber - 1));
byId("later")?.addEventListener("click", () => goToPeriod(slider.valueAsNumber + 1));
byId("find").addEventListener("input", find);
byId("find").addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  find();
  if (chosen) maps[0].frame.focus({ preventScroll: true });
});
byId("zoom-in").addEventListener("click", () => zoom(2));
byId("zoom-out").addEventListener("click", () => zoom(0.5));
byId("zoom-fit").addEventListener("click", () => camera.reset());
addEventListener("click", onClick);
addEventListener("scroll", () => hover(null));
// Nothing on paper can be pressed to unfold it.
addEventListener("beforeprint", () => document.querySelectorAll(".more, .cancelled").forEach((list) => (list.open = true)));
addEventListener("hashchange", recall);
// A phone's keyboard and address bar change the height alone, and the map must not jump with them.
addEventListener("resize", () => {
  if (matchMedia("(pointer: coarse)").matches && maps[0].svg.clientWidth === camera.size[0]) return;
  measure();
  renderSoon();
});
if (Still) scenes[0].drawKey(byId("risk-key"));
measure();
recall();
