// Small helpers. Names reach the page only through textContent and setAttribute.
const byId = (id) => document.getElementById(id);
const whole = (value) => Math.round(value).toLocaleString("en-US");
const counted = (count, one, many = `${one}s`) => `${whole(count)} ${count === 1 ? one : many}`;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function draw(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text) element.textContent = text;
  return parent.appendChild(element);
}

// A name that shows its bus or branch on the map when pressed.
function drawLink(parent, kind, name) {
  return draw(parent, "button", { type: "button", class: "link", "data-kind": kind, "data-name": name }, name);
}

// Text that a spreadsheet would run as a formula gets an apostrophe, as in the other tables.
function download(name, rows) {
  const cell = (value) =>
    typeof value === "string" ? `"${value.replace(/^(?='*[=+\-@\t\r])/, "'").replaceAll('"', '""')}"` : (value ?? "");
  const text = rows.map((row) => `${row.map(cell).join(",")}\n`).join("");
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.click();
}
