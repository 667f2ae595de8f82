// The page's data and state, and what all its plots share.
// Users' text reaches the page only as a text node, or through `plotlyText`.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

const INK = "#1f2933";
const TRUTH_COLOUR = "#d3bfe8"; // not grey, as the walls are
const GREEN = "#2f8f72";
const PALE_GREEN = "#a9d3c5";
const AMBER = "#f2c14e";
const RED = "#c8372d";
const DOT_PIXELS = 3; // a line shorter than this is drawn with dots
const COMPARED_AT_FIRST = 4; // filters

const state = {
  run: data.runs[0], // the filter whose links, warnings and read-out are shown
  compared: new Set(data.runs.slice(0, COMPARED_AT_FIRST)), // the filters that are drawn beside it
  shading: data.runs.length > 1 ? "filter" : "time", // or "anchor:" and an anchor's name
  timeZoom: null, // [start, end] in s
  mapZoom: null, // { x: [low, high], y: [low, high] } in m
  moment: null, // s
  pinned: false,
};

const timeRange = () => state.timeZoom ?? data.span;
const otherRuns = () => data.runs.filter((run) => run !== state.run && state.compared.has(run));
const isKnown = (value) => value !== null && value !== undefined;
const hasValues = (values) => values?.some(isKnown) ?? false;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const fixed = (value, digits) => (isKnown(value) ? value.toFixed(digits).replace(/^-(?=[0.]+$)/, "") : "–");
const warningLabel = (row) => `${row.code} ${shortened(row.subject, 10)}`.trim();

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Ids often differ only in their last letters, so the middle is what goes.
function shortened(text, length) {
  const letters = [...text];
  if (letters.length <= length) return text;
  const head = Math.floor(length / 3);
  return `${letters.slice(0, head).join("")}…${letters.slice(head + 1 - length).join("")}`;
}

function plotlyText(text) {
  return text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}

function spanText({ start, end }) {
  return fixed(start, 1) === fixed(end, 1) ? `${fixed(start, 1)} s` : `${fixed(start, 1)}–${fixed(end, 1)} s`;
}

// The least and the greatest of the known values; [Infinity, -Infinity] if there is none.
function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values.filter(isKnown)) {
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  return [low, high];
}

function quantile(values, share) {
  const sorted = values.filter(isKnown).sort((a, b) => a - b);
  return sorted[Math.floor(share * (sorted.length - 1))];
}

// The item of the least distance, if that is within `reach`; otherwise undefined.
function nearest(items, distanceOf, reach) {
  let found;
  for (const item of items) {
    const distance = distanceOf(item);
    if (distance <= reach) [found, reach] = [item, distance];
  }
  return found;
}

// The rows of a track or a truth that lie in the shown time.
function rowsInTime({ t }) {
  const [start, end] = timeRange();
  return [...t.keys()].filter((row) => start <= t[row] && t[row] <= end);
}

// Splits a series into lists of rows that a line may join: it has no gap, no unknown value and no step over `jump`.
function segments({ t, gap }, values, jump = Infinity) {
  const found = [];
  values.forEach((value, row) => {
    if (!isKnown(value)) return;
    const before = values[row - 1];
    const joined = isKnown(before) && t[row] - t[row - 1] <= gap && Math.abs(value - before) <= jump;
    if (!joined) found.push([]);
    found[found.length - 1].push(row);
  });
  return found;
}

// A line through each segment. `dotsOf` gives the rows of a segment to mark, as a very short line shows nothing.
function lineTraces(name, parts, x, y, color, width, dotsOf) {
  const along = (values) => parts.flatMap((rows) => [...rows.map((row) => values[row]), null]);
  const dots = parts.flatMap(dotsOf);
  const marker = { color, size: width + 2.5 };
  return [
    { name, mode: "lines", x: along(x), y: along(y), line: { color, width } },
    { name: `${name} dots`, mode: "markers", x: dots.map((row) => x[row]), y: dots.map((row) => y[row]), marker },
  ];
}

// One link at a time: its probability of NLOS, its residual and its bias. Null if it has no recent range.
function linkAt(link, t) {
  const step = Math.floor((t - data.span[0]) / state.run.links.step);
  if (!isKnown(link.nlos[step])) return null;
  return { name: link.name, blocked: link.nlos[step] > 0.5, residual: link.residual[step], bias: link.bias[step] };
}

function swatch(colour, text) {
  return make("span", {}, make("i", { style: `background: ${colour}` }), text);
}

// The key of a colour scale, which is a list of [share, colour].
function ramp(scale, low, high) {
  const stops = scale.map(([share, colour]) => `${colour} ${100 * share}%`);
  const style = `background: linear-gradient(to right, ${stops.join(", ")})`;
  return make("span", {}, low, make("i", { className: "ramp", style }), high);
}

// Plotly only draws. The page sets every range and margin and handles the pointer, so all plots zoom alike.
function plot(element, traces, layout) {
  const axis = { zeroline: false, exponentformat: "none", automargin: false, gridcolor: "#e9ecef" };
  const common = { width: element.clientWidth, showlegend: false, font: { size: 11, color: INK } };
  const axes = { xaxis: { ...axis, ...layout.xaxis }, yaxis: { ...axis, ...layout.yaxis } };
  const margin = { ...layout.margin, autoexpand: false };
  Plotly.react(element, traces, { ...common, ...layout, ...axes, margin }, { staticPlot: true });
}

// Fills `container` with panels, each a title, a key, and a plot if it has traces.
function drawPanels(container, panels) {
  const unused = new Set(container.querySelectorAll(".panel"));
  for (const { id, title, key = [], traces, layout } of panels) {
    const parts = [make("div", { className: "key" }), make("div", { className: "plot" })];
    const panel = byId(`panel-${id}`) ?? make("section", { id: `panel-${id}`, className: "panel" }, ...parts);
    const [heading, graph] = panel.children;
    unused.delete(panel);
    container.append(panel);
    heading.replaceChildren(make("h3", {}, title), ...key);
    graph.hidden = !traces;
    if (traces) {
      graph.style.height = `${layout.height}px`;
      plot(graph, traces, layout);
    }
  }
  for (const panel of unused) {
    Plotly.purge(panel.lastChild);
    panel.remove();
  }
}
