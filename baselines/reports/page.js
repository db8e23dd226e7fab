"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const dayHours = data.prices[0].length * data.stepHours;
const hourOf = (stepsRun) => (data.start + stepsRun) * data.stepHours;

function addHtml(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function addSvg(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function padded(values) {
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const room = 0.07 * (high - low) || 1;
  return [low - room, high + room];
}

function roundTicks([low, high], most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const gap = power * [1, 2, 5, 10].find((times) => times * power >= rough);
  const ticks = [];
  for (let n = Math.ceil(low / gap); n * gap <= high; n++) ticks.push(+(n * gap).toPrecision(10));
  return ticks;
}

/** Draw axes as wide as `parent`, and return the means to draw on them in data units. */
function chart(parent, { height, xRange, yRange, xTicks, xLabel, yLabel }) {
  const width = parent.clientWidth;
  const [left, right, top, bottom] = [52, width - 12, 22, height - (xLabel ? 38 : 22)];
  const x = (value) => left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (right - left);
  const y = (value) => bottom - ((value - yRange[0]) / (yRange[1] - yRange[0])) * (bottom - top);
  const svg = addSvg(parent, "svg", { width, height, role: "img", "aria-label": yLabel });
  const label = (atX, atY, anchor, text) =>
    addSvg(svg, "text", { x: atX, y: atY, "text-anchor": anchor }, text);
  for (const tick of roundTicks(yRange, height / 36)) {
    addSvg(svg, "path", { class: "grid", d: `M${left},${y(tick)}H${right}` });
    label(left - 6, y(tick) + 4, "end", tick);
  }
  for (const [at, text] of xTicks) label(x(at), bottom + 16, "middle", text);
  label(0, 12, "start", yLabel);
  if (xLabel) label((left + right) / 2, height - 4, "middle", xLabel);

  const line = (points, kind) =>
    addSvg(svg, "path", { class: kind, d: "M" + points.map(([a, b]) => `${x(a)},${y(b)}`).join("L") });
  const box = (x0, x1, y0, y1, attributes) =>
    addSvg(svg, "rect", { x: x(x0), y: y(y1), width: x(x1) - x(x0), height: y(y0) - y(y1), ...attributes });
  const stairs = (values, first, hours, kind) => {
    const treads = values.map((value, n) => {
      if (value === null) return "";
      const join = n && values[n - 1] !== null ? "L" : "M";
      const from = first + n * hours;
      return `${join}${x(from)},${y(value)}H${x(Math.min(from + hours, dayHours))}`;
    });
    addSvg(svg, "path", { class: kind, d: treads.join("") });
  };
  return { svg, x, y, line, box, stairs };
}

function dayChart(parent, height, yRange, yLabel, xLabel) {
  const xTicks = [0, 6, 12, 18, 24].filter((hour) => hour <= dayHours).map((hour) => [hour, hour]);
  return chart(parent, { height, xRange: [0, dayHours], yRange, xTicks, xLabel, yLabel });
}

const band = [Math.max(data.band[0], data.limits[0]), Math.min(data.band[1], data.limits[1])];

function markTargets(plot) {
  for (const step of data.targets) plot.line(band.map((soc) => [step * data.stepHours, soc]), "target");
}

/** Frame the cells at which the band is due, so that they stay in view. */
function frameTargets(plot, half) {
  for (const first of data.targets.filter((step) => !data.targets.includes(step - 1))) {
    let last = first;
    while (data.targets.includes(last + 1)) last++;
    const [from, to] = [(first - 0.5) * data.stepHours, (last + 0.5) * data.stepHours];
    plot.box(from, to, band[0] - half, band[1] + half, { class: "due" });
  }
}

function drawScatter() {
  const parent = byId("scatter");
  parent.replaceChildren();
  // A root scale spreads out the policies that seldom miss.
  const across = (inBand) => -Math.sqrt(1 - inBand);
  const lowest = Math.min(1 - data.epsilon, ...data.policies.map((policy) => policy.inBand));
  const xRange = [1.06 * across(lowest) - 0.02, 0.02 - 0.08 * across(lowest)];
  const yRange = padded(data.policies.flatMap((policy) => policy.interval ?? [policy.profit]));
  const rates = [0, 0.4, 0.7, 0.9, 0.98, 1].filter((rate) => across(rate) >= xRange[0]);
  const labels = { xLabel: "share of days in band (root scale)", yLabel: "settled profit per day" };
  const xTicks = rates.map((rate) => [across(rate), rate]);
  const plot = chart(parent, { height: 380, xRange, yRange, xTicks, ...labels });
  plot.box(across(1 - data.epsilon), 0, ...yRange, { class: "band" });

  const taken = [];
  data.policies.forEach((policy, rank) => {
    const at = across(policy.inBand);
    const [cx, cy] = [plot.x(at), plot.y(policy.profit)];
    if (policy.interval) plot.line(policy.interval.map((edge) => [at, edge]), "whisker");
    const dot = addSvg(plot.svg, "circle", { cx, cy, r: 5, class: policy.seesFuture ? "oracle" : "" });
    addSvg(dot, "title", {}, policy.name);
    // Policies with like results would print their numbers on top of each other.
    let labelY = cy + 4;
    while (taken.some(([a, b]) => Math.abs(a - cx) < 16 && Math.abs(b - labelY) < 12)) labelY += 2;
    taken.push([cx, labelY]);
    addSvg(plot.svg, "text", { x: cx + 8, y: labelY, class: "number" }, rank + 1);
  });
}

function drawCumulative(chosen) {
  const parent = byId("cumulative");
  parent.replaceChildren();
  const last = data.dates.length - 1;
  const xTicks = [0.12, 0.5, 0.88].map((share) => Math.round(share * last)).map((n) => [n, data.dates[n]]);
  const yRange = padded(data.policies.flatMap((policy) => padded(policy.cumulative)));
  const plot = chart(parent, { height: 300, xRange: [0, last || 1], yRange, xTicks, yLabel: "settled profit so far" });
  for (const policy of [...data.policies.filter((each) => each !== chosen), chosen]) {
    plot.line(policy.cumulative.map((total, day) => [day, total]), policy === chosen ? "soc" : "other");
  }
}

/** Draw the day that an explorer's controls name. Their ids start with `prefix`. */
function drawDay(prefix) {
  const part = (name) => byId(prefix + name);
  const parent = part("explorer");
  parent.replaceChildren();
  const policy = data.policies[part("policy").selectedIndex];
  const day = data.dates.indexOf(part("day").value);
  const shade = (plot, range) => {
    for (const step of data.critical[day] ?? []) {
      plot.box(step * data.stepHours, (step + 1) * data.stepHours, ...range, { class: "critical" });
    }
  };
  const [prices, levels] = [data.prices[day], policy.levels[day]];
  const known = [...prices, ...data.forecast[day]];
  const [lowest, highest] = [Math.min(...known), Math.max(...known)];
  // A bid that is far from every price is left out, so that the prices stay readable.
  const near = (bid) => (Math.abs(bid - (lowest + highest) / 2) <= 1.5 * (highest - lowest) ? bid : null);
  const [buy, sell] = (policy.thresholds?.[day] ?? [[], []]).map((side) => side.map(near));

  const range = padded([...known, ...buy, ...sell]);
  const top = dayChart(parent, 280, range, data.unit);
  shade(top, range);
  top.stairs(data.forecast[day], 0, 1, "forecast");
  top.stairs(buy, hourOf(0), data.stepHours, "buy");
  top.stairs(sell, hourOf(0), data.stepHours, "sell");
  top.stairs(prices, 0, data.stepHours, "price");
  const size = data.stepHours < 0.5 ? 3 : 6;
  levels.slice(1).forEach((level, t) => {
    const up = Math.sign(level - levels[t]) * size;
    if (!up) return;
    const [atX, atY] = [top.x(hourOf(t + 0.5)), top.y(prices[data.start + t])];
    const points = `${atX},${atY - up} ${atX - size},${atY + up} ${atX + size},${atY + up}`;
    addSvg(top.svg, "polygon", { points, class: up > 0 ? "charge" : "discharge" });
  });

  const bottom = dayChart(parent, 190, padded(data.limits), `SoC (${data.socUnit})`, "hour");
  if (data.called[day]) bottom.box(0, dayHours, ...band, { class: "band" });
  shade(bottom, padded(data.limits));
  if (data.called[day]) markTargets(bottom);
  bottom.line(levels.map((level, t) => [hourOf(t), data.socs[level]]), "soc");

  const ending = `ends at ${+data.socs[levels.at(-1)].toFixed(3)} ${data.socUnit}`;
  const outcome = policy.kept[day] ? "keeps the promise" : "misses the band";
  const verdict = data.called[day] ? outcome : "is not called";
  part("outcome").textContent =
    `${policy.name} settles ${policy.profits[day]} on ${data.dates[day]}, ${ending}, and ${verdict}.`;
  for (const item of parent.parentElement.querySelectorAll(".threshold")) item.hidden = !policy.thresholds;
  if (!prefix) drawCumulative(policy);
  part("earlier").disabled = part("day").selectedIndex === 0;
  part("later").disabled = part("day").selectedIndex === part("day").length - 1;
}

function drawHeatMaps() {
  byId("heat").replaceChildren();
  // All cells must exist before any is measured, or the grid's columns are not yet final.
  const cells = data.policies.map(() => addHtml(byId("heat"), "div"));
  const rows = data.heatRows;
  const half = (rows.length > 1 ? rows[1] - rows[0] : 1) / 2;
  const yRange = [rows[0] - half, rows.at(-1) + half];
  data.policies.forEach((policy, n) => {
    addHtml(cells[n], "h3", policy.name);
    const plot = dayChart(cells[n], 170, yRange, `SoC (${data.socUnit})`, "hour");
    policy.heat.forEach((shares, t) => {
      const [from, to] = [Math.max(hourOf(t - 0.5), 0), hourOf(t + 0.5)];
      shares.forEach((opacity, level) => {
        const soc = rows[level];
        if (opacity) plot.box(from, to, soc - half, soc + half, { class: "cell", opacity });
      });
    });
    frameTargets(plot, half);
  });
}

function drawChecks() {
  byId("checks").replaceChildren();
  const checked = data.policies.filter((policy) => policy.check);
  byId("checks-section").hidden = !checked.length;
  const cells = checked.map(() => addHtml(byId("checks"), "div"));
  checked.forEach(({ name, check }, n) => {
    addHtml(cells[n], "h3", `${name}: Brier ${check.brier.toFixed(3)}`);
    const [range, xTicks] = [[-0.03, 1.03], [0, 0.5, 1].map((at) => [at, at])];
    const labels = { xLabel: "predicted", yLabel: "share of days in band" };
    const plot = chart(cells[n], { height: 230, xRange: range, yRange: range, xTicks, ...labels });
    plot.line([[0, 0], [1, 1]], "other");
    for (const { days, predicted, happened, low, high } of check.reliability) {
      plot.line([[predicted, low], [predicted, high]], "whisker");
      const dot = addSvg(plot.svg, "circle", { cx: plot.x(predicted), cy: plot.y(happened), r: 4 });
      addSvg(dot, "title", {}, `${days} days`);
    }
  });
}

/** Fill an explorer's controls, and return the function that draws it. */
function explorer(prefix, dates, first) {
  const part = (name) => byId(prefix + name);
  const draw = () => drawDay(prefix);
  for (const { name } of data.policies) addHtml(part("policy"), "option", name);
  for (const date of dates) addHtml(part("day"), "option", date);
  part("day").selectedIndex = first;
  part("policy").selectedIndex = Math.max(0, data.policies.findIndex((policy) => !policy.seesFuture));
  part("policy").onchange = part("day").onchange = draw;
  for (const [name, by] of [["earlier", -1], ["later", 1]]) {
    part(name).onclick = () => {
      part("day").selectedIndex += by;
      draw();
    };
  }
  return draw;
}

data.policies.forEach((policy, rank) => {
  const item = addHtml(byId("scatter-key"), "li");
  addHtml(item, "b", rank + 1);
  item.append(policy.name);
});
const explorers = [
  explorer("", data.dates, data.firstDay),
  explorer("tight-", data.tightDays.map((day) => data.dates[day]), 0),
];

let drawnWidth = 0;
new ResizeObserver(() => {
  if (document.body.clientWidth === drawnWidth) return;
  drawnWidth = document.body.clientWidth;
  requestAnimationFrame(() => [drawScatter, ...explorers, drawHeatMaps, drawChecks].forEach((draw) => draw()));
}).observe(document.body);
