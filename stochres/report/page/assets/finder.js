// Finds a bus or a branch by what was typed.
const SUGGESTED = 8;

// Gives the `subject` that the text names, if it names one, and otherwise the `similar` names.
function search(network, text) {
  const { buses, branches } = network;
  const [, kind, rest] = text.match(/^(bus|branch)\s+(.+)$/i) ?? [];
  const named = (same) => {
    const [bus, branch] = [buses, branches].map((all) => all.findIndex(({ name }) => same(name)));
    return bus >= 0 ? { bus } : branch >= 0 ? { branch } : null;
  };
  const part = text.toLowerCase();
  // A branch also goes by its two buses, in either order.
  const joining = () => {
    const branch = branches.findIndex(({ ends }) => {
      const [one, other] = ends.map((bus) => buses[bus].name.toLowerCase());
      return ["-", "–", " ", " to "].some((dash) => part === one + dash + other || part === other + dash + one);
    });
    return branch >= 0 ? { branch } : null;
  };
  const subject = named((name) => name === text) ?? named((name) => name.toLowerCase() === part) ?? joining();
  if (subject) return { subject, similar: [] };
  if (kind) {
    const exact = subjectNamed(network, kind.toLowerCase(), rest);
    return exact ? { subject: exact, similar: [] } : search(network, rest);
  }
  const holding = (all, key) => all.filter(({ name }) => name.toLowerCase().includes(part)).map(({ name }) => [key, name]);
  const similar = [...holding(buses, "bus"), ...holding(branches, "branch")];
  // A part of a number is another number.
  if (similar.length === 1 && !/\d$|^\d/.test(part)) return { subject: subjectNamed(network, ...similar[0]), similar: [] };
  return { subject: null, similar };
}

function subjectNamed(network, kind, name) {
  const index = ({ bus: network.buses, branch: network.branches }[kind] ?? []).findIndex((each) => each.name === name);
  return index < 0 ? null : { [kind]: index };
}

function nameOf(network, { bus, branch }) {
  return bus === undefined ? ["branch", network.branches[branch].name] : ["bus", network.buses[bus].name];
}

function drawMiss(element, text, similar) {
  element.textContent = `No bus or branch is named ${text}.${similar.length ? " Names that contain it: " : ""}`;
  for (const [kind, name] of similar.slice(0, SUGGESTED)) drawLink(element, kind, name).after(" ");
  if (similar.length > SUGGESTED) element.append(`and ${whole(similar.length - SUGGESTED)} more; type on.`);
}
