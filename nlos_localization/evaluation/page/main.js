// Connects the controls and the pointer to the state, and draws the page.

function drawControls() {
  const choices = [new Option("Colour by time", "time")];
  if (data.runs.length > 1) choices.unshift(new Option("Colour by filter", "filter"));
  for (const link of state.run.links.anchors.filter(({ share }) => isKnown(share))) {
    const text = `Where ${shortened(link.name, 24)} was blocked (${fixed(100 * link.share, 0)} %)`;
    choices.push(new Option(text, `anchor:${link.name}`));
  }
  if (!choices.some(({ value }) => value === state.shading)) state.shading = choices[0].value;
  byId("shading").replaceChildren(...choices);
  byId("shading").value = state.shading;
  byId("run").selectedIndex = data.runs.indexOf(state.run);
  byId("others").querySelectorAll("label").forEach((label, index) => {
    label.hidden = data.runs[index] === state.run;
  });
}

// Draws the given parts, and then the moment, whose place on the screen depends on them.
function redraw(...parts) {
  for (const draw of parts) draw();
  byId("zoom-out").disabled = !state.timeZoom && !state.mapZoom;
  drawMoment();
}

function redrawAll() {
  redraw(drawControls, drawTimeline, drawDistributions, drawMap);
}

function pointAt(t) {
  if (state.pinned || !isKnown(t) || t === state.moment) return;
  state.moment = t;
  drawMoment();
}

// A click that is on no moment unpins.
function pinAt(t) {
  state.pinned = isKnown(t);
  state.moment = t ?? state.moment;
  drawMoment();
}

// Shows the moment of a button in a table or a list.
function goTo(button) {
  const t = Number(button.dataset.t);
  const [start, end] = timeRange();
  if (t < start || t > end) showTimes(t - (end - start) / 2, end - start);
  Object.assign(state, { run: data.runs[button.dataset.run], moment: t, pinned: true });
  redrawAll();
  byId("explorer").scrollIntoView();
}

function comparisonBox(run) {
  const box = make("input", { type: "checkbox", checked: state.compared.has(run) });
  box.onchange = () => {
    if (box.checked) state.compared.add(run);
    else state.compared.delete(run);
    redrawAll();
  };
  return make("label", { style: `color: ${run.colour}; accent-color: ${run.colour}` }, box, run.name);
}

// The actions of `followPointer` for one view. `zoomKey` names its zoom in the state; `parts` depend on that zoom.
function pointerActions(timeOf, zoom, pan, zoomKey, parts) {
  const andRedraw = (change) => (from, to) => {
    change(from, to);
    redraw(...parts);
  };
  return {
    point: (place) => pointAt(timeOf(place)),
    click: (place) => pinAt(timeOf(place)),
    zoom: andRedraw(zoom),
    pan: andRedraw(pan),
    reset: andRedraw(() => (state[zoomKey] = null)),
  };
}

followPointer(byId("map"), false, pointerActions(timeOnMap, zoomMap, panMap, "mapZoom", [drawMap]));
followPointer(
  byId("timeline"),
  true,
  pointerActions(timeOnTimeline, zoomTimeline, panTimeline, "timeZoom", [drawTimeline, drawMap]),
);

byId("run").append(...data.runs.map(({ name }) => new Option(name)));
byId("others").append(...data.runs.map(comparisonBox));
byId("run").hidden = data.runs.length < 2;
byId("others").hidden = data.runs.length < 2;
byId("run").onchange = (event) => {
  state.run = data.runs[event.target.selectedIndex];
  redrawAll();
};
byId("shading").onchange = (event) => {
  state.shading = event.target.value;
  redraw(drawMap);
};
byId("zoom-out").onclick = () => {
  Object.assign(state, { timeZoom: null, mapZoom: null });
  redraw(drawTimeline, drawMap);
};
byId("unpin").onclick = () => pinAt(undefined);
document.onkeydown = (event) => {
  if (event.key === "Escape") pinAt(undefined);
};
for (const button of document.querySelectorAll("button.moment")) button.onclick = () => goTo(button);
window.onresize = redrawAll;
redrawAll();
