// The panels over time. Each has its own time axis, and all show the same times.

const LETTER_PIXELS = 6.6; // about the width of a letter on an axis
const AXIS_NUMBER_LETTERS = 11; // that the left margin has room for
const ROW_PIXELS = 15;
const PLOT_PIXELS = 92;
const LEAST_BAR_PIXELS = 3;
const TIME_REACH_PIXELS = 3; // from the pointer, within which a pose or a warning counts as pointed at
const SHORTEST_ZOOM = 0.5; // s
const LEAST_LOG_VALUE = 1e-3; // in the unit of a logarithmic axis
const NLOS_COLOURS = [[0, PALE_GREEN], [0.5, AMBER], [1, RED]];
// Steep near the middle, so that small residuals show beside large ones.
const RESIDUAL_COLOURS = [[0, "#123f7a"], [0.4, "#5b9bd5"], [0.5, "#e3e7eb"], [0.6, "#ef8a62"], [1, "#7f1010"]];
const RESIDUAL_QUANTILE = 0.9; // gets the darkest colour
const LEAST_RESIDUAL_SCALE = 0.3; // m

const linkLabel = (link) => shortened(link.name, 14);
const rowLabels = data.runs.flatMap((run) => [...run.warnings.map(warningLabel), ...run.links.anchors.map(linkLabel)]);
const longestLabel = Math.max(AXIS_NUMBER_LETTERS, ...rowLabels.map((label) => label.length));
const TIME_MARGIN = { l: Math.round(LETTER_PIXELS * longestLabel) + 6, r: 14, t: 7, b: 20 }; // px

function secondsPerPixel() {
  const [start, end] = timeRange();
  return (end - start) / Math.max(byId("timeline").clientWidth - TIME_MARGIN.l - TIME_MARGIN.r, 1);
}

function timeAt(place) {
  return timeRange()[0] + (place.x - TIME_MARGIN.l) * secondsPerPixel();
}

function timeLayout(pixels, yaxis, more = {}) {
  const xaxis = { range: [...timeRange()], ticksuffix: " s", ticks: "outside", ticklen: 3, tickangle: 0 };
  return { height: pixels + TIME_MARGIN.t + TIME_MARGIN.b, margin: TIME_MARGIN, xaxis, yaxis, ...more };
}

function rowsLayout(labels, more) {
  const ticks = { tickvals: [...labels.keys()], ticktext: labels.map(plotlyText) };
  const yaxis = { ...ticks, range: [labels.length - 0.5, -0.5], showgrid: false };
  return timeLayout(ROW_PIXELS * labels.length, yaxis, more);
}

function warningsPanel() {
  const { warnings } = state.run;
  if (!warnings.length) return null;
  const pixel = secondsPerPixel();
  const [first, last] = timeRange();
  const traces = warnings.map((row, index) => {
    const bars = row.spans.filter(({ start, end }) => start <= last && end >= first).map((span) => {
      const [start, end] = [Math.max(span.start, first), Math.min(span.end, last)];
      const length = Math.max(end - start, LEAST_BAR_PIXELS * pixel);
      const fitting = [`${warningLabel(row)}, ${spanText(span)}`, spanText(span)];
      const text = fitting.find((each) => each.length * LETTER_PIXELS <= length / pixel) ?? "";
      return { base: Math.min(start, last - length), length, text: plotlyText(text) };
    });
    return {
      name: plotlyText(warningLabel(row)), type: "bar", orientation: "h", width: 0.86,
      base: bars.map((bar) => bar.base), x: bars.map((bar) => bar.length), y: bars.map(() => index),
      text: bars.map((bar) => bar.text), textposition: "inside", insidetextanchor: "middle", constraintext: "none",
      textangle: 0, textfont: { size: 10, color: INK },
      marker: { color: AMBER, line: { color: "#b9861a", width: 0.5 } },
    };
  });
  const layout = rowsLayout(warnings.map(warningLabel), { barmode: "overlay" });
  const key = warnings.some((row) => row.spans.length < row.total) ? ["only the longest are drawn"] : [];
  return { id: "warnings", title: "Warnings", key, traces, layout };
}

// A row for each link, coloured by one of its quantities.
function linkPlot(quantity, colorscale, zmin, zmax) {
  const { anchors, step } = state.run.links;
  const heatmap = {
    type: "heatmap", x0: data.span[0] + step / 2, dx: step, z: anchors.map((link) => link[quantity]),
    zmin, zmax, colorscale, showscale: false,
  };
  const shapes = anchors.map((_, row) => (
    { type: "line", xref: "paper", x0: 0, x1: 1, y0: row + 0.5, y1: row + 0.5, line: { color: "#fff", width: 2 } }
  ));
  return { traces: [heatmap], layout: rowsLayout(anchors.map(linkLabel), { shapes }) };
}

function linksPanel() {
  if (!state.run.links.anchors.length) return null;
  const shades = { clear: PALE_GREEN, uncertain: AMBER, blocked: RED, "no range": "#fff" };
  const key = Object.entries(shades).map(([meaning, colour]) => swatch(colour, meaning));
  return { id: "links", title: "Links", key, ...linkPlot("nlos", NLOS_COLOURS, 0, 1) };
}

function residualsPanel() {
  const sizes = state.run.links.anchors.flatMap((link) => link.residual.filter(isKnown).map(Math.abs));
  if (!sizes.length) return null;
  const most = Math.max(quantile(sizes, RESIDUAL_QUANTILE), LEAST_RESIDUAL_SCALE);
  const key = [ramp(RESIDUAL_COLOURS, `${fixed(most, 1)} m too short`, `${fixed(most, 1)} m too long`)];
  return { id: "residuals", title: "Residuals", key, ...linkPlot("residual", RESIDUAL_COLOURS, -most, most) };
}

function timeSegments(series, quantity) {
  // A heading wraps at 180°, where a line would cross the whole plot.
  return segments(series, series[quantity], quantity === "heading" ? 180 : Infinity);
}

function timeLine(name, series, quantity, colour, width) {
  const { t } = series;
  const shortest = DOT_PIXELS * secondsPerPixel();
  const dotsOf = (rows) => (t[rows[rows.length - 1]] - t[rows[0]] < shortest ? rows : []);
  return lineTraces(plotlyText(name), timeSegments(series, quantity), t, series[quantity], colour, width, dotsOf);
}

// The values that a plot of the shown time must hold: those in it, and those that a line into it comes from.
function shownValues(series, quantity) {
  const [start, end] = timeRange();
  const { t } = series;
  const shown = (rows) => rows.filter((row, k) => t[rows[k + 1] ?? row] >= start && t[rows[k - 1] ?? row] <= end);
  return timeSegments(series, quantity).flatMap(shown).map((row) => series[quantity][row]);
}

function spreadBand(poses, quantity, colour) {
  const [values, spreads] = [poses[quantity], poses[`${quantity}Spread`]];
  const outline = timeSegments(poses, quantity).flatMap((rows) => {
    const edge = (side) => rows.map((row) => [poses.t[row], values[row] + side * spreads[row]]);
    return [...edge(1), ...edge(-1).reverse(), [null, null]];
  });
  const [x, y] = [0, 1].map((axis) => outline.map((point) => point[axis]));
  return { name: "spread", mode: "lines", x, y, fill: "toself", fillcolor: `${colour}30`, line: { width: 0 } };
}

// One quantity of the chosen filter's state, with its uncertainty and its truth.
function statePanel(quantity, title) {
  const { name, poses, truth, colour } = state.run;
  if (!poses[quantity] || !poses.t.length) return null;
  if (!hasValues(poses[quantity])) return { id: quantity, title, key: ["unknown throughout"] };
  const traces = timeLine(name, poses, quantity, colour, 1.3);
  const key = [swatch(colour, name)];
  const values = shownValues(poses, quantity);
  const spreads = poses[`${quantity}Spread`];
  if (hasValues(spreads)) {
    traces.unshift(spreadBand(poses, quantity, colour));
    key.push(swatch(`${colour}30`, "± 2 standard deviations"));
  }
  if (truth?.[quantity]) {
    traces.unshift(...timeLine("truth", truth, quantity, TRUTH_COLOUR, 3.5));
    key.push(swatch(TRUTH_COLOUR, "truth"));
    values.push(...shownValues(truth, quantity));
  }
  if (quantity === "heading") {
    if (!poses.heading.every(isKnown)) key.push("blank while unknown");
    const yaxis = { range: [-190, 190], tickvals: [-180, -90, 0, 90, 180] };
    return { id: quantity, title, key, traces, layout: timeLayout(PLOT_PIXELS, yaxis) };
  }
  const [low, high] = values.length ? extent(values) : [0, 0];
  const usualSpread = quantile(rowsInTime(poses).map((row) => spreads?.[row]), 0.5) ?? 0;
  const margin = 0.08 * (high - low) + usualSpread + 0.01;
  const range = [quantity === "speed" ? 0 : low - margin, high + margin];
  return { id: quantity, title, key, traces, layout: timeLayout(PLOT_PIXELS, { range }) };
}

// An axis for positive values. Filters can differ a hundredfold, so with several it is logarithmic.
function sizeAxis(values, isLogarithmic) {
  const [least, most] = values.length ? extent(values).map((value) => Math.max(value, LEAST_LOG_VALUE)) : [1, 1];
  if (!isLogarithmic) return { type: "linear", range: [0, 1.1 * most] };
  const range = [Math.log10(least) - 0.1, Math.log10(most) + 0.1];
  const decades = range[1] - range[0];
  return { type: "log", range, tickformat: "~g", dtick: decades < 2.5 ? "D2" : Math.ceil(decades / 6) };
}

// A positive quantity of the chosen filter, and of those compared with it.
function sizePanel(quantity, title) {
  const runs = [state.run, ...otherRuns()].filter((run) => hasValues(run.poses[quantity]));
  if (!runs.length) return null;
  const lines = runs.map((run) => timeLine(run.name, run.poses, quantity, run.colour, run === state.run ? 1.5 : 1));
  const yaxis = sizeAxis(runs.flatMap((run) => shownValues(run.poses, quantity)), runs.length > 1);
  const key = runs.map((run) => swatch(run.colour, run.name));
  const layout = timeLayout(PLOT_PIXELS + 20, yaxis, { shapes: [] });
  return { id: quantity, title, key, traces: lines.reverse().flat(), layout };
}

// The horizontal error, with what ties it to the table: the start that is not scored, and the maximum.
function errorPanel() {
  const panel = sizePanel("error", "Horizontal error (m)");
  const { score, poses } = state.run;
  if (!score) return panel;
  const shade = "#52606d30";
  const unscored = { x0: poses.t[0], x1: score.start, yref: "paper", y0: 0, y1: 1 };
  panel.layout.shapes.push({ type: "rect", ...unscored, fillcolor: shade, line: { width: 0 } });
  const marker = { symbol: "circle-open", size: 11, color: INK, line: { width: 1.5 } };
  panel.traces.push({ name: "maximum", mode: "markers", x: [score.worstTime], y: [score.worst], marker });
  const maximum = `○ maximum: ${fixed(score.worst, 3)} m at ${fixed(score.worstTime, 1)} s`;
  panel.key.push(swatch(shade, "not scored"), make("span", {}, maximum));
  return panel;
}

function drawTimeline() {
  const panels = [
    warningsPanel(),
    linksPanel(),
    errorPanel(),
    sizePanel("radius", "Claimed 95 % radius (m)"),
    statePanel("x", "x (m)"),
    statePanel("y", "y (m)"),
    statePanel("z", "Height (m)"),
    statePanel("heading", "Heading (°)"),
    sizePanel("headingError", "Heading error (°)"),
    statePanel("speed", "Speed (m/s)"),
    residualsPanel(),
  ];
  drawPanels(byId("timeline"), panels.filter(isKnown));
}

function drawCursor() {
  const [start, end] = timeRange();
  const cursor = byId("cursor");
  cursor.hidden = state.moment === null || state.moment < start || state.moment > end;
  cursor.classList.toggle("pinned", state.pinned);
  cursor.style.left = `${TIME_MARGIN.l + (state.moment - start) / secondsPerPixel()}px`;
}

// The time under the pointer, or that of a pose very near it. Undefined beside the plots.
function timeOnTimeline(place) {
  const t = timeAt(place);
  const reach = TIME_REACH_PIXELS * secondsPerPixel();
  const [start, end] = timeRange();
  if (t < start - reach || t > end + reach) return undefined;
  return nearest(state.run.poses.t, (each) => Math.abs(each - t), reach) ?? clamp(t, start, end);
}

// Shows so many seconds from `start`, moved if need be to lie within the run.
function showTimes(start, seconds) {
  const [first, last] = data.span;
  const from = clamp(start, first, last - seconds);
  state.timeZoom = seconds < last - first ? [from, from + seconds] : null;
}

function zoomTimeline(from, to) {
  const [start, end] = extent([from, to].map((place) => clamp(timeAt(place), ...timeRange())));
  if (end > start) showTimes(start, Math.max(end - start, SHORTEST_ZOOM));
}

function panTimeline(from, to) {
  const [start, end] = timeRange();
  showTimes(start + timeAt(from) - timeAt(to), end - start);
}
