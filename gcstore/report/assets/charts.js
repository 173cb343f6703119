"use strict";
// Names reach the page only as text nodes, never as markup.

const WIDTH = 580, HEIGHT = 270, LEFT = 54, RIGHT = 12, TOP = 12, BOTTOM = 40;
const [DETECTED, BACKFILLED, ABSENT] = [0, 1, 2];
const STATUS = ["detected", "backfilled", "absent", "unmeasured"];

function add(parent, tag, attributes = {}, text = null) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== null) node.textContent = text;
  return parent.appendChild(node);
}

function compact(value) {
  const rounded = Number(value.toPrecision(3));
  const [size, prefix] = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([s]) => rounded >= s) || [1, ""];
  return Number((rounded / size).toPrecision(3)) + prefix;
}

const mass = (mz) => (Number.isInteger(mz) ? String(mz) : mz.toFixed(4));
const greatest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const clipped = (text, most) => (text.length > most ? text.slice(0, most - 1) + "…" : text);

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.999);
  const values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(Number((n * step).toPrecision(10)));
  return values;
}

// Clear a chart, draw its axes, and return the functions that place a value on each.
function frame(svg, x, y) {
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  const floor = HEIGHT - BOTTOM;
  const across = (value) => LEFT + ((value - x.low) / (x.high - x.low)) * (WIDTH - LEFT - RIGHT);
  const up = (value) => floor - ((value - y.low) / (y.high - y.low)) * (floor - TOP);
  for (const value of y.ticks || ticks(y.low, y.high, 5)) {
    add(svg, "path", { class: "grid", d: `M${LEFT} ${up(value)}H${WIDTH - RIGHT}` });
    add(svg, "text", { x: LEFT - 6, y: up(value) + 4, "text-anchor": "end" }, y.label(value));
  }
  for (const value of x.ticks || ticks(x.low, x.high, 7)) {
    add(svg, "path", { class: "axis", d: `M${across(value)} ${floor}v4` });
    add(svg, "text", { x: across(value), y: floor + 16, "text-anchor": "middle" }, x.label(value));
  }
  add(svg, "path", { class: "axis", d: `M${LEFT} ${TOP}V${floor}H${WIDTH - RIGHT}` });
  add(svg, "text", { x: (LEFT + WIDTH) / 2, y: HEIGHT - 6, "text-anchor": "middle" }, x.title || "");
  add(svg, "text", { transform: `translate(11 ${floor / 2}) rotate(-90)`, "text-anchor": "middle" }, y.title);
  return [across, up];
}

function drawTraces(svg, traces, ownScale) {
  if (!traces.length) {
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
    add(svg, "text", { x: WIDTH / 2, y: HEIGHT / 2, "text-anchor": "middle" }, "No raw data for this feature");
    return;
  }
  const top = ownScale ? 100 : greatest(traces.map((trace) => trace.top)) || 1;
  const [across, up] = frame(
    svg,
    { low: least(traces.map((t) => t.first)) / 60, high: greatest(traces.map((t) => t.last)) / 60,
      label: (value) => value.toFixed(2), title: "Aligned retention time (min)" },
    { low: 0, high: 1.05 * top, label: compact, title: ownScale ? "% of each run's highest" : "Intensity" },
  );
  for (const trace of traces) {
    const step = (trace.last - trace.first) / (trace.points.length - 1), scale = (ownScale ? 100 : trace.top) / 65535;
    const points = Array.from(trace.points, (value, n) => [trace.first + n * step, value * scale]);
    const path = (some) => "M" + some.map(([t, y]) => `${across(t / 60).toFixed(1)} ${up(y).toFixed(1)}`).join("L");
    const group = add(svg, "g", { class: `trace ${STATUS[trace.status]}`, stroke: trace.colour });
    add(group, "title", {}, trace.caption);
    add(group, "path", { d: path(points), "stroke-width": 0.8, opacity: 0.4 });
    const inside = points.filter(([t]) => t >= trace.start - step / 2 && t <= trace.end + step / 2);
    const dashes = trace.status === BACKFILLED ? "5 3" : "none";
    if (inside.length) add(group, "path", { d: path(inside), "stroke-width": 1.6, "stroke-dasharray": dashes });
  }
}

function drawAreas(svg, cells, groups, logScale) {
  const found = cells.filter((cell) => cell.area > 0).map((cell) => cell.area);
  let y = { low: 0, high: 1.08 * (found.length ? greatest(found) : 1), label: compact, title: "Area" };
  if (logScale && found.length) {
    const low = Math.floor(Math.log10(least(found)) - 0.2), high = Math.ceil(Math.log10(greatest(found)));
    const decades = Array.from({ length: high - low + 1 }, (_, n) => low + n);
    y = { ...y, low, high, ticks: decades, label: (power) => compact(10 ** power) };
  }
  const count = groups.names.length, room = (WIDTH - LEFT - RIGHT) / count;
  const named = groups.names.map((_, n) => n).filter((n) => n % Math.ceil(28 / room) === 0);
  const label = (n) => clipped(groups.names[n], Math.max(4, Math.floor(room / 6.5)));
  const [across, up] = frame(svg, { low: -0.5, high: count - 0.5, ticks: named, label }, y);
  const place = (area) => up(y.ticks ? Math.log10(area) : area);
  const radius = cells.length > 150 ? 2 : 4;
  groups.colours.forEach((colour, group) => {
    const own = cells.filter((cell) => cell.group === group);
    own.forEach((cell, n) => {
      const x = across(group + 0.6 * ((n + 1) / (own.length + 1) - 0.5));
      let mark = null;
      if (cell.area > 0) {
        const fill = cell.status === DETECTED ? colour : "white";
        mark = add(svg, "circle", { cx: x, cy: place(cell.area), r: radius, fill, stroke: colour });
      } else if (cell.status === ABSENT) {
        const d = `M${x - 3} ${up(y.low) - 3}l6 6m0 -6l-6 6`;
        mark = add(svg, "path", { class: "absent", d, stroke: colour, "stroke-width": 1.5 });
      }
      if (mark) add(mark, "title", {}, cell.caption);
    });
    const areas = own.map((cell) => cell.area).filter((area) => area > 0).sort((a, b) => a - b);
    if (areas.length < 2) return;
    const median = (areas[(areas.length - 1) >> 1] + areas[areas.length >> 1]) / 2;
    add(svg, "path", { d: `M${across(group - 0.32)} ${place(median)}H${across(group + 0.32)}`, stroke: "#24292f" });
  });
}

function drawSpectrum(svg, measured, library) {
  const sides = [[measured, 1, "#0072b2"], [library, -1, "#d55e00"]].filter(([spectrum]) => spectrum);
  const masses = sides.flatMap(([[mz, height]]) => mz.filter((_, n) => height[n] >= 5));
  const x = { low: least(masses) - 10, high: greatest(masses) + 10, label: String, title: "m/z" };
  const [across, up] = frame(svg, x, {
    low: library ? -118 : 0, high: library ? 118 : 110, ticks: library ? [-100, -50, 0, 50, 100] : [0, 50, 100],
    label: Math.abs, title: "% of base peak",
  });
  for (const [[mz, height], sign, colour] of sides) {
    const group = add(svg, "g", { class: sign > 0 ? "measured" : "library" }), labelled = [];
    for (const n of mz.map((_, n) => n).sort((a, b) => height[b] - height[a])) {
      if (mz[n] < x.low || mz[n] > x.high) continue;
      const at = across(mz[n]), tip = up((sign * height[n]) / 10), text = mass(mz[n]);
      const stick = add(group, "path", { d: `M${at} ${up(0)}V${tip}`, stroke: colour, "stroke-width": 1.3 });
      add(stick, "title", {}, `m/z ${text}: ${height[n] / 10}%`);
      if (height[n] >= 25 && labelled.every((other) => Math.abs(other - at) > 5 + 6 * text.length)) {
        add(group, "text", { x: at, y: tip + (sign > 0 ? -3 : 11), "text-anchor": "middle" }, text);
        labelled.push(at);
      }
    }
  }
}
