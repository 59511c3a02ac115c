// The network before the storm, shaded by the risk of outage, with the crews and units placed.
// ColorBrewer's YlOrRd, by Cynthia Brewer, after a grey for no risk.
const RISK_SHADES = ["#b4bac2", "#fecc5c", "#fd8d3c", "#f03b20", "#bd0026", "#67001f"];
const percent = (share) => `${(100 * share).toLocaleString("en-US", { maximumSignificantDigits: 3 })}%`;

class Staging extends Scene {
  constructor(network) {
    super(network);
    Object.assign(this, network.staging);
    const worst = this.outage.reduce((a, b) => Math.max(a, b));
    const classes = RISK_SHADES.length - 1;
    this.step = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1].find((step) => step * classes >= worst) ?? 1 / classes;
    this.visitors = this.postings.map((posting) => ({
      ...posting, state: "working", title: posting.what,
    }));
  }

  shade(risk) {
    return RISK_SHADES[clamp(Math.ceil(risk / this.step - 1e-9), 0, RISK_SHADES.length - 1)];
  }

  colour(bus) {
    return this.shade(this.outage[bus]);
  }

  branchColour(branch) {
    const [start, end] = this.network.branches[branch].ends;
    return this.shade(Math.max(this.outage[start], this.outage[end]));
  }

  condition({ bus, branch }) {
    if (bus !== undefined) return this.knowsRisk ? `${percent(this.outage[bus])} risk of outage` : "risk not known";
    if (branch in this.breaks) return `${percent(this.breaks[branch])} risk of breaking`;
    return this.status(branch) === "open" ? "open" : "closed";
  }

  drawKey(list) {
    if (this.knowsRisk) drawShades(list, (n) => `up to ${percent(n * this.step)}`);
  }
}

// The same shades for the load that stays dark after a fault on each line.
class Sections extends Scene {
  constructor(network) {
    super(network);
    const worst = Object.values(network.sections).reduce((a, b) => Math.max(a, b), 1);
    const size = 10 ** Math.floor(Math.log10(worst / 5));
    this.step = [1, 2, 5, 10].map((n) => n * size).find((step) => 5 * step >= worst);
  }

  colour() {
    return RISK_SHADES[0];
  }

  branchColour(branch) {
    return Staging.prototype.shade.call(this, this.network.sections[branch] ?? 0);
  }

  condition({ branch }) {
    const kw = this.network.sections[branch];
    if (kw !== undefined) return `a fault here leaves ${whole(kw)} kW dark`;
    return branch !== undefined && this.status(branch) === "open" ? "open" : "in service";
  }

  drawKey(list) {
    drawShades(list, (n) => `up to ${whole(n * this.step)} kW`);
  }
}

function drawShades(list, label) {
  RISK_SHADES.forEach((shade, n) => {
    const item = draw(list, "li");
    draw(item, "i").style.background = shade;
    item.append(n ? label(n) : "none");
  });
}
