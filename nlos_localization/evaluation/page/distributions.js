// The distributions of the errors and of the residuals, over the whole run.

function distributionLayout(xTitle, xaxis, yTitle, yaxis) {
  return {
    height: 210,
    margin: { ...TIME_MARGIN, b: 40 },
    barmode: "stack",
    bargap: 0,
    xaxis: { title: { text: xTitle, standoff: 4 }, ...xaxis },
    yaxis: { title: { text: yTitle, standoff: 4 }, ...yaxis },
  };
}

function errorDistribution() {
  const runs = [state.run, ...otherRuns()].filter((run) => run.score);
  if (!runs.length) return null;
  const traces = runs.map(({ name, score, colour }) => (
    { name: plotlyText(name), mode: "lines", x: score.quantiles, y: score.shares, line: { color: colour, width: 1.5 } }
  ));
  const xaxis = sizeAxis(runs.flatMap((run) => run.score.quantiles), true);
  return {
    id: "error-distribution",
    title: "Distribution of the scored errors, whole run",
    key: runs.map((run) => swatch(run.colour, run.name)),
    traces,
    layout: distributionLayout("horizontal error (m)", xaxis, "poses within it (%)", { range: [0, 102] }),
  };
}

function residualDistribution() {
  const { histogram } = state.run.links;
  if (!histogram) return null;
  const bars = (name, color) => ({ name, type: "bar", x: histogram.centres, y: histogram[name], marker: { color } });
  const key = [swatch(PALE_GREEN, "clear"), swatch(RED, "blocked")];
  if (histogram.outside) key.push(`${histogram.outside} more outside the axis`);
  return {
    id: "residual-distribution",
    title: "Distribution of the residuals, whole run",
    key,
    traces: [bars("clear", PALE_GREEN), bars("blocked", RED)],
    layout: distributionLayout("residual (m): the range less that of a clear link", {}, "ranges", {}),
  };
}

function drawDistributions() {
  drawPanels(byId("distributions"), [errorDistribution(), residualDistribution()].filter(isKnown));
}
