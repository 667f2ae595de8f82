// One moment of the chosen filter: its pose, its error, its links and its warnings, in words and on the map.

const ONE_TABLE_LINKS = 4; // more links than this are set in two tables, side by side

function poseLines(row) {
  const { poses, score } = state.run;
  if (!isKnown(row)) return ["The filter gave no pose near this time."];
  const place = (...names) => `(${names.map((name) => fixed(poses[name][row], 2)).join(", ")}) m`;
  let pose = `● Pose ${place("x", "y", "z")}`;
  if (fixed(poses.t[row], 1) !== fixed(state.moment, 1)) pose += ` at ${fixed(poses.t[row], 1)} s`;
  const heading = poses.heading?.[row];
  pose += isKnown(heading) ? `, heading ${fixed(heading, 0)}°` : ", heading unknown";
  if (isKnown(poses.radius[row])) pose += `, 95 % radius ${fixed(poses.radius[row], 2)} m`;
  if (!score) return [pose];
  if (!isKnown(poses.error[row])) return [pose, "The truth does not cover this pose."];
  const truth = `✕ Truth ${place("trueX", "trueY", "trueZ")}, horizontal error ${fixed(poses.error[row], 3)} m`;
  return [pose, poses.t[row] < score.start ? `${truth} (not scored)` : truth];
}

function linkTable(links) {
  const line = (tag, className, ...texts) => make("tr", { className }, ...texts.map((text) => make(tag, {}, text)));
  const lines = links.map((link) => {
    const status = link.blocked ? "blocked" : "clear";
    const bias = link.blocked ? fixed(link.bias, 2) : "";
    return line("td", status, linkLabel(link), status, bias, fixed(link.residual, 2));
  });
  return make("table", {}, line("th", "", "anchor", "link", "bias (m)", "residual (m)"), ...lines);
}

function linkTables(links) {
  const ordered = [...links.filter((link) => link.blocked), ...links.filter((link) => !link.blocked)];
  const half = Math.max(Math.ceil(links.length / 2), ONE_TABLE_LINKS);
  const halves = [ordered.slice(0, half), ordered.slice(half)].filter((part) => part.length);
  return make("div", { className: "links" }, ...halves.map(linkTable));
}

// The warnings whose bars are under the cursor.
function warningLines() {
  const distanceOf = ({ start, end }) => Math.max(start - state.moment, state.moment - end, 0);
  return state.run.warnings.flatMap((row) => {
    const span = nearest(row.spans, distanceOf, TIME_REACH_PIXELS * secondsPerPixel());
    if (!span) return [];
    const label = make("code", {}, warningLabel(row));
    return make("p", { className: "warning", title: span.message }, label, ` ${spanText(span)}: ${span.message}`);
  });
}

// Until the read-out fits the window: first each warning keeps one line, then the clear links are only counted.
function shortenReadout(links) {
  const readout = byId("readout");
  const overflows = () => readout.scrollHeight > readout.clientHeight;
  readout.classList.remove("brief");
  readout.classList.toggle("brief", overflows());
  const blocked = links.filter((link) => link.blocked);
  if (overflows() && blocked.length < links.length) {
    const count = make("div", {}, `Clear links: ${links.length - blocked.length}`);
    readout.querySelector(".links").replaceWith(linkTables(blocked), count);
  }
}

function drawMoment() {
  const readout = byId("readout");
  byId("unpin").hidden = !state.pinned;
  drawCursor();
  if (state.moment === null) {
    readout.replaceChildren(make("p", {}, "Point at a time, or at the track."));
    drawMapMoment(undefined, []);
    return;
  }
  const { name, poses, links: { anchors } } = state.run;
  const row = nearest(poses.t.keys(), (each) => Math.abs(poses.t[each] - state.moment), poses.gap / 2);
  const links = anchors.map((link) => linkAt(link, state.moment)).filter(isKnown);
  const silent = anchors.filter((link) => !linkAt(link, state.moment)).map(linkLabel);
  const heading = `${name} at ${fixed(state.moment, 1)} s${state.pinned ? ", pinned" : ""}`;
  readout.replaceChildren(
    make("h3", {}, heading),
    ...poseLines(row).map((line) => make("div", {}, line)),
    linkTables(links),
    silent.length ? make("div", {}, `No recent range: ${silent.join(", ")}`) : "",
    ...warningLines(),
  );
  shortenReadout(links);
  drawMapMoment(row, links);
}
