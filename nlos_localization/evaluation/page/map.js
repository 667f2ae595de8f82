// The map: the floor plan, the anchors and the tracks, and over them the links and the ellipse of one moment.

const MAP_MARGIN = { l: 58, r: 4, t: 4, b: 34 }; // px
const TIME_COLOURS = [[0, "#440154"], [0.25, "#3b528b"], [0.5, "#21918c"], [0.75, "#5ec962"], [1, "#e5d419"]];
const BIAS_COLOURS = [[0, "#f59a23"], [0.3, RED], [1, "#4a0d0d"]];
const BIAS_QUANTILE = 0.9; // gets the darkest colour, so that an outlier does not set the scale
const LEAST_BIAS_SCALE = 0.3; // m
const LEAST_MAP_SIZE = 0.02; // m
const MOST_NAMES = 40; // with more anchors in view, none is named
const NAME_SHARING_PIXELS = 14; // anchors this close share one label
const ARROW_COUNT = 16;
const ARROW_SPACING_PIXELS = 45;
const ARROW_BASE_PIXELS = 15; // of track, over which an arrow's direction is taken
const TRACK_REACH_PIXELS = 20; // from the pointer
const CHI2_95 = -2 * Math.log(0.05); // two degrees of freedom

const anchorsByName = new Map(data.anchors.map((anchor) => [anchor.name, anchor]));
let mapView; // { x: [low, high], y: [low, high] in m, scale in px/m, width and height in px }

function toPixels(x, y) {
  return [(x - mapView.x[0]) * mapView.scale, (mapView.y[1] - y) * mapView.scale];
}

function toMetres(place) {
  const x = mapView.x[0] + (place.x - MAP_MARGIN.l) / mapView.scale;
  return { x, y: mapView.y[1] - (place.y - MAP_MARGIN.t) / mapView.scale };
}

function isInView(x, y) {
  return mapView.x[0] <= x && x <= mapView.x[1] && mapView.y[0] <= y && y <= mapView.y[1];
}

const anchorsInView = () => data.anchors.filter(({ x, y }) => isInView(x, y));

// The box around the anchors, the truth and the chosen track. A track that runs far away is left to leave it.
function wholeMap() {
  const { poses, truth } = state.run;
  const core = {};
  for (const axis of ["x", "y"]) {
    const route = truth?.[axis] ?? [quantile(poses[axis], 0.05), quantile(poses[axis], 0.95)];
    const known = [...data.anchors.map((anchor) => anchor[axis]), ...route];
    core[axis] = hasValues(known) ? extent(known) : [0, 0];
  }
  const size = Math.max(core.x[1] - core.x[0], core.y[1] - core.y[0], 1);
  const widened = (axis) => {
    const [least, most] = core[axis];
    const near = poses[axis].filter((value) => least - size / 2 <= value && value <= most + size / 2);
    const [low, high] = extent([least, most, ...near]);
    return [low - 0.05 * size, high + 0.05 * size];
  };
  return { x: widened("x"), y: widened("y") };
}

// The view that holds this box, with one scale for x and y.
function viewOf(box) {
  const width = Math.max(byId("map").clientWidth - MAP_MARGIN.l - MAP_MARGIN.r, 1);
  const height = byId("map").clientHeight - MAP_MARGIN.t - MAP_MARGIN.b;
  const size = ([low, high]) => Math.max(high - low, LEAST_MAP_SIZE);
  const scale = Math.min(width / size(box.x), height / size(box.y));
  const centred = ([low, high], pixels) => [-1, 1].map((side) => (low + high + (side * pixels) / scale) / 2);
  return { x: centred(box.x, width), y: centred(box.y, height), scale, width, height };
}

function poseDots(name, rows, marker) {
  const { x, y } = state.run.poses;
  return { name, mode: "markers", x: rows.map((row) => x[row]), y: rows.map((row) => y[row]), marker };
}

function shadedByTime(rows) {
  const [cmin, cmax] = timeRange();
  const color = rows.map((row) => state.run.poses.t[row]);
  return {
    traces: [poseDots("time", rows, { size: 5, color, cmin, cmax, colorscale: TIME_COLOURS })],
    key: [ramp(TIME_COLOURS, `${fixed(cmin, 0)} s`, `${fixed(cmax, 0)} s`)],
  };
}

function shadedByLink(rows, link) {
  const linkOf = (row) => linkAt(link, state.run.poses.t[row]);
  const clear = rows.filter((row) => linkOf(row)?.blocked === false);
  const blocked = rows.filter((row) => linkOf(row)?.blocked);
  const color = blocked.map((row) => linkOf(row).bias ?? 0);
  const cmax = Math.max(quantile(color, BIAS_QUANTILE) ?? 0, LEAST_BIAS_SCALE);
  return {
    traces: [
      poseDots("clear", clear, { size: 5, color: PALE_GREEN }),
      poseDots("blocked", blocked, { size: 7, color, cmin: 0, cmax, colorscale: BIAS_COLOURS }),
    ],
    key: [swatch(PALE_GREEN, "clear"), ramp(BIAS_COLOURS, "blocked, bias 0", `${fixed(cmax, 1)} m or more`)],
  };
}

function trackLine(name, track, colour, width) {
  const { x, y } = track;
  const pixels = (row, other) => Math.hypot(x[row] - x[other], y[row] - y[other]) * mapView.scale;
  const dotsOf = (rows) => (rows.every((row) => pixels(row, rows[0]) < DOT_PIXELS) ? [rows[0]] : []);
  return lineTraces(name, segments(track, x), x, y, colour, width, dotsOf);
}

// The traces and the key of the tracks, in the chosen shading. Its dots cover only the shown time.
function shadedTracks() {
  const { poses, links } = state.run;
  if (state.shading === "filter") {
    const runs = [state.run, ...otherRuns()];
    const lines = runs.map((run) => trackLine(plotlyText(run.name), run.poses, run.colour, run === state.run ? 2 : 1));
    return { traces: lines.reverse().flat(), key: runs.map((run) => swatch(run.colour, run.name)) };
  }
  const link = links.anchors.find(({ name }) => state.shading === `anchor:${name}`);
  const { traces, key } = link ? shadedByLink(rowsInTime(poses), link) : shadedByTime(rowsInTime(poses));
  return { traces: [...trackLine("track", poses, "#7b8794", 0.7), ...traces], key };
}

function drawMap() {
  const { poses, truth } = state.run;
  mapView = viewOf(state.mapZoom ?? wholeMap());
  const { traces, key } = shadedTracks();
  if (truth) {
    traces.unshift(...trackLine("truth", truth, TRUTH_COLOUR, 6));
    key.push(swatch(TRUTH_COLOUR, "truth"));
  }
  for (const { x, y } of data.movingAnchors) {
    traces.unshift({ name: "moving anchor", mode: "lines", x, y, line: { color: INK, width: 0.7, dash: "dot" } });
  }
  if (data.movingAnchors.length) key.push(make("span", {}, "┈ moving anchor"));
  if (data.anchors.length) {
    const size = anchorsInView().length > MOST_NAMES ? 7 : 14;
    const marker = { symbol: "triangle-up", size, color: INK, line: { color: "#fff", width: 1.5 } };
    const [x, y] = ["x", "y"].map((axis) => data.anchors.map((anchor) => anchor[axis]));
    traces.push({ name: "anchors", mode: "markers", x, y, marker });
    key.push(make("span", {}, "▲ anchor"));
  }
  const outside = poses.x.filter((x, row) => !isInView(x, poses.y[row])).length;
  if (outside && !state.mapZoom) key.push(make("b", {}, "Part of the track lies outside the map."));
  byId("map-key").replaceChildren(...key);

  const axis = (name) => ({ title: { text: `${name} (m)`, standoff: 2 }, range: mapView[name], showgrid: !data.plan });
  plot(byId("map-plot"), traces, {
    height: byId("map").clientHeight,
    margin: MAP_MARGIN,
    images: data.plan ? [{ ...data.plan, xref: "x", yref: "y", sizing: "stretch", layer: "below", opacity: 0.6 }] : [],
    xaxis: axis("x"),
    yaxis: axis("y"),
  });
  const { width, height } = mapView;
  const area = `left: ${MAP_MARGIN.l}px; top: ${MAP_MARGIN.t}px; width: ${width}px; height: ${height}px`;
  byId("map-overlay").style = area;
  byId("map-names").style = area;
  drawAnchorNames();
  drawArrows();
}

function drawAnchorNames() {
  const inView = anchorsInView();
  const labels = [];
  for (const anchor of inView.length > MOST_NAMES ? [] : inView) {
    const [x, y] = toPixels(anchor.x, anchor.y);
    const name = shortened(anchor.name, 14);
    const shared = nearest(labels, (label) => Math.hypot(label.x - x, label.y - y), NAME_SHARING_PIXELS);
    if (shared) shared.names.push(name);
    else labels.push({ x, y, names: [name] });
  }
  const elements = labels.map(({ x, y, names }) => {
    // Beside the anchor, on the side that has room.
    const side = x < 0.75 * mapView.width ? `left: ${x + 8}px` : `right: ${mapView.width - x + 8}px`;
    return make("span", { style: `${side}; top: ${clamp(y - 9, 0, mapView.height - 17)}px` }, names.join(", "));
  });
  byId("map-names").replaceChildren(...elements);
}

function svgPath(kind, points, stroke, width) {
  const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
  const attributes = { class: kind, d: `M${points.join("L")}`, stroke, "stroke-width": width };
  for (const [name, value] of Object.entries(attributes)) path.setAttribute(name, value);
  return path;
}

// Open chevrons for the direction of travel, which cannot be taken for the anchors' filled triangles.
function drawArrows() {
  const { poses } = state.run;
  const places = rowsInTime(poses).map((row) => toPixels(poses.x[row], poses.y[row]));
  const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  const stride = Math.ceil(places.length / ARROW_COUNT);
  const tips = [];
  const arrows = [];
  for (let row = 0; row < places.length; row += stride) {
    const tail = places[row];
    const tip = places.slice(row, row + stride).find((place) => distance(place, tail) >= ARROW_BASE_PIXELS);
    if (!tip || tips.some((other) => distance(other, tip) < ARROW_SPACING_PIXELS)) continue;
    tips.push(tip);
    const back = Math.atan2(tail[1] - tip[1], tail[0] - tip[0]);
    const barb = (turn) => [tip[0] + 8 * Math.cos(back + turn), tip[1] + 8 * Math.sin(back + turn)];
    arrows.push(svgPath("arrow", [barb(-0.6), tip, barb(0.6)], INK, 1.3));
  }
  byId("map-arrows").replaceChildren(...arrows);
}

// Points on the 95 % ellipse of a pose, from the Cholesky factor of its covariance.
function ellipse(poses, row) {
  const xx = Math.sqrt(Math.max(CHI2_95 * poses.covXX[row], 0));
  const yx = xx > 0 ? (CHI2_95 * poses.covXY[row]) / xx : 0;
  const yy = Math.sqrt(Math.max(CHI2_95 * poses.covYY[row] - yx * yx, 0));
  const sides = 48;
  return Array.from({ length: sides + 1 }, (_, index) => {
    const angle = (2 * Math.PI * index) / sides;
    return toPixels(poses.x[row] + xx * Math.cos(angle), poses.y[row] + yx * Math.cos(angle) + yy * Math.sin(angle));
  });
}

// Where an anchor was at t; undefined for a moving one of which the page has no position by then.
function anchorAt(name, t) {
  const way = data.movingAnchors.find((each) => each.name === name);
  if (!way) return anchorsByName.get(name);
  const row = way.t.findLastIndex((each) => each <= t);
  return row < 0 ? undefined : { x: way.x[row], y: way.y[row] };
}

// Draws a pose, its ellipse, its links and its true position. They lie over the plot, which so never moves.
function drawMapMoment(row, links) {
  const { poses } = state.run;
  const paths = [];
  if (isKnown(poses.x[row])) {
    const here = toPixels(poses.x[row], poses.y[row]);
    for (const { name, blocked } of links) {
      const anchor = anchorAt(name, poses.t[row]);
      if (!anchor) continue;
      const line = [here, toPixels(anchor.x, anchor.y)];
      paths.push(blocked ? svgPath("blocked", line, RED, 2.2) : svgPath("clear", line, GREEN, 1.2));
    }
    paths.push(svgPath("ellipse", ellipse(poses, row), INK, 1.5), svgPath("pose", [here, here], INK, 8));
    if (isKnown(poses.trueX?.[row])) {
      const [x, y] = toPixels(poses.trueX[row], poses.trueY[row]);
      paths.push(svgPath("truth", [[x - 6, y - 6], [x + 6, y + 6], [x, y], [x - 6, y + 6], [x + 6, y - 6]], INK, 2.2));
    }
  }
  byId("map-moment").replaceChildren(...paths);
}

// The time of the pose under the pointer, if there is one.
function timeOnMap(place) {
  const { poses } = state.run;
  const { x, y } = toMetres(place);
  const distanceOf = (row) => Math.hypot(poses.x[row] - x, poses.y[row] - y);
  return poses.t[nearest(rowsInTime(poses), distanceOf, TRACK_REACH_PIXELS / mapView.scale)];
}

function zoomMap(from, to) {
  const corners = [toMetres(from), toMetres(to)];
  state.mapZoom = { x: extent(corners.map(({ x }) => x)), y: extent(corners.map(({ y }) => y)) };
}

function panMap(from, to) {
  const shifted = (axis) => mapView[axis].map((edge) => edge + toMetres(from)[axis] - toMetres(to)[axis]);
  state.mapZoom = { x: shifted("x"), y: shifted("y") };
}
