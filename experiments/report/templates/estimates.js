// The two pictures of the estimates: an overview, and a close-up.

/** The nodes that have an estimate at this frame. */
function estimates(protocol, frame) {
  return data.nodes
    .map((_, node) => ({
      node,
      offset: protocol.offsets[frame][node],
      covariance: protocol.covariances[frame][node],
      colour: colour(protocol, frame, node),
    }))
    .filter(({ offset, covariance }) => known(offset) && known(covariance));
}

const absolute = (offset, frame, node) =>
  offset.map((v, i) => (v === null ? null : v + targetOf(data.centre, frame, node)[i]));

/** How far a frame's errors, with their ellipses, reach in a state. */
function extent(protocol, frame, state) {
  const all = estimates(protocol, frame);
  const sizes = data.view === "profile"
    ? all.flatMap(({ offset }) => offset.map(Math.abs))
    : all.map((e) => Math.abs(e.offset[state]) + ELLIPSE_REACH * Math.sqrt(e.covariance[2 * state]));
  // Among many nodes, a few that are cut off must not set the scale.
  return sizes.length ? quantile(sizes, data.view === "profile" ? 1 : 0.95) : NaN;
}

/** Half the width of a view that holds most frames. A runaway must not shrink the rest to a dot. */
function reach(protocol, state) {
  protocol.reach ??= [];
  if (protocol.reach[state] === undefined) {
    const frames = data.steps.map((_, frame) => extent(protocol, frame, state));
    protocol.reach[state] = 1.05 * Math.min(quantile(frames, 0.9), 3 * quantile(frames, 0.5)) || 1;
  }
  return protocol.reach[state];
}

/** The close-up's range. It keeps still, but doubles for a frame that would not fit. */
function closeUp(protocol, frame, state) {
  const usual = reach(protocol, state);
  const half = usual * 2 ** Math.max(0, Math.ceil(Math.log2(extent(protocol, frame, state) / usual)) || 0);
  return [-half, half];
}

/** The truth's whole course in grey, and what has passed in black. */
function drawCourse(plot, course, frame) {
  drawLine(plot, course, { class: "future" });
  drawLine(plot, course.slice(0, frame + 1), { class: "truth" });
}

const truths = data.has_truth ? data.truth : data.centre;
const courseOf = (node) => data.steps.map((_, frame) => targetOf(truths, frame, node));
/** A node for each course that there is. */
const movers = data.team ? everyNode : [0];
const everywhere = data.team ? [...data.centre.flat(), ...data.team.places] : data.centre;
const emphasis = (node) => (node === chosenNode() ? "estimate bold" : "estimate");
/** A team's whole tracks would cover its map. */
const recent = (course) => course.slice(-data.team.trail);
const estimatedCourse = (protocol, frame, node) =>
  data.steps.slice(0, frame + 1).map((_, i) => absolute(protocol.offsets[i][node], i, node));

/** A team's sightings, from each observer to a robot or a landmark. `place` makes a point of a state. */
function drawSightings({ area, at }, frame, place, curved) {
  const ends = [...data.centre[frame], ...data.team.places].map((state) => at(place(state)));
  for (const line of data.team.sightings[frame]) {
    const [from, to] = data.team.lines[line].map((end) => ends[end]);
    if (known(from) && known(to)) add(area, "path", { d: arrow(curved ? bowed(from, to) : [from, to], 5, 8), class: "sighting" });
  }
}

/** What a team's map has besides this frame's estimates. It returns the names to write. */
function drawTeam(plot, protocol, frame) {
  const { landmarks, places } = data.team;
  drawLine(plot, courseOf(chosenNode()), { class: "future" });
  for (const node of everyNode) drawLine(plot, recent(courseOf(node).slice(0, frame + 1)), { class: "truth" });
  for (const node of isNamed ? everyNode : [chosenNode()]) {
    drawLine(plot, recent(estimatedCourse(protocol, frame, node)), { stroke: protocol.colour, class: "estimate trail" });
  }
  drawSightings(plot, frame, (state) => state, false);
  for (const [x, y] of places.map(plot.at)) {
    add(plot.area, "path", { d: `${through([[x, y - 6], [x + 5, y + 4], [x - 5, y + 4]])}Z`, class: "landmark" });
  }
  const robots = (isNamed ? everyNode : [chosenNode()]).map((node) => [data.short_names[node], data.centre[frame][node]]);
  const fixed = landmarks.length <= 40 ? landmarks.map((name, i) => [name, places[i], true]) : [];
  return [...robots, ...fixed].map(([name, point, isOptional]) => [name, plot.at(point), isOptional]).filter(([, point]) => known(point));
}

function drawPlane(protocol, frame) {
  const fit = (ranges) => (data.is_position ? squared(...ranges) : ranges);
  const picture = (id, ranges, name) =>
    axes(byId(id), ...fit(ranges).map((range, i) => ({ range, label: name(i) })));
  const whole = picture("overview", [0, 1].map((i) => range(everywhere.map((p) => p[i]), reach(protocol, i))), stateName);
  const close = picture("detail", [0, 1].map((i) => closeUp(protocol, frame, i)), (i) => errorName(frame, i, stateName(i)));
  if (!data.team) drawCourse(whole, courseOf(0), frame);
  const names = data.team ? drawTeam(whole, protocol, frame) : [];
  const outline = data.has_ellipses ? ellipse : boxAroundEllipse;
  const pictures = [[whole, (o, node) => absolute(o, frame, node), Math.min(radius, 3)], [close, (o) => o, Math.min(radius, 5)]];
  for (const [plot, place, r] of pictures) {
    const all = estimates(protocol, frame);
    for (const { node, offset, covariance, colour } of all) {
      drawLine(plot, outline(place(offset, node), covariance), { stroke: colour, class: `${emphasis(node)} ellipse` });
    }
    for (const { node, offset } of all) drawMark(plot.area, protocol, frame, node, plot.at(place(offset, node)), r);
    for (const node of plot === whole ? movers : [0]) {
      const size = plot === whole && data.team ? Math.min(radius, 5) : 7;
      if (known(targetOf(truths, frame, node))) cross(plot.area, plot.at(place([0, 0], node)), size, true);
    }
  }
  drawNames(whole.area, names, 10, [AREA.left, AREA.right]);
}

function drawSeries(protocol, frame) {
  const whole = axes(
    byId("overview"),
    { range: range(data.steps), label: "step", whole: true },
    { range: range(everywhere.flat(), reach(protocol, 0)), label: stateName(0) },
  );
  const close = axes(
    byId("detail"),
    { range: [-0.6, count - 0.4], label: nodeWord, whole: true, name: (node) => data.short_names[node] },
    { range: closeUp(protocol, frame, 0), label: errorName(frame, 0, stateName(0)) },
  );
  const overTime = (course) => course.map(([value], i) => [data.steps[i], value]);
  for (const node of everyNode) {
    drawLine(whole, overTime(estimatedCourse(protocol, frame, node)), { stroke: protocol.colour, opacity: 0.4, class: emphasis(node) });
  }
  for (const node of movers) drawCourse(whole, overTime(courseOf(node)), frame);
  if (data.team) {
    for (const [place] of data.team.places) drawLine(whole, [[0, place], [data.step_count + 1, place]], { class: "landmark" });
    drawSightings(whole, frame, ([value]) => [data.steps[frame], value], true);
  }
  drawLine(close, [[-1, 0], [count, 0]], { class: "truth" });
  for (const { node, offset, covariance, colour } of estimates(protocol, frame)) {
    const bar = 1.96 * Math.sqrt(covariance[0]);
    drawLine(close, [[node, offset[0] - bar], [node, offset[0] + bar]], { stroke: colour, class: emphasis(node) });
    drawMark(close.area, protocol, frame, node, close.at([node, offset[0]]), Math.min(radius, 5));
    drawMark(whole.area, protocol, frame, node, whole.at([data.steps[frame], ...absolute(offset, frame, node)]), 3);
  }
}

function drawProfile(protocol, frame) {
  const across = { range: range(data.states), label: "state", whole: true };
  if (data.state_names) across.name = (state) => data.state_names[data.states.indexOf(state)] ?? "";
  const whole = axes(byId("overview"), across, { range: range(data.centre.flat()), label: "value" });
  const close = axes(byId("detail"), across, { range: closeUp(protocol, frame, 0), label: errorName(frame, 0, "the estimate") });
  const profile = (values) => values.map((value, i) => [data.states[i], value]);
  for (const { node, offset, colour } of estimates(protocol, frame)) {
    drawLine(whole, profile(absolute(offset, frame, node)), { stroke: colour, class: emphasis(node) });
    drawLine(close, profile(offset), { stroke: colour, class: emphasis(node) });
  }
  drawLine(whole, profile(truths[frame]), { class: "truth" });
}

/** A map for each layer of air, the lowest at the bottom. Cells run over x, then y, then height. */
function drawLayers(svg, cells, title) {
  svg.replaceChildren();
  const { shape: [nx, ny, nz], heights, extent, reach, colours } = data.field;
  const { left, right, top } = AREA, row = (345 - top) / nz;
  const width = (right - left) / nx, height = (row - 6) / ny;
  cells.forEach((value, cell) => {
    const i = Math.floor(cell / (ny * nz)), j = Math.floor(cell / nz) % ny, k = cell % nz;
    const fill = value === null ? UNKNOWN : pick(colours, 0.5 + value / (2 * reach));
    const y = top + (nz - 1 - k) * row + (ny - 1 - j) * height;
    add(svg, "rect", { x: left + i * width, y, width, height, fill, class: "cell" });
  });
  heights.forEach((metres, k) => {
    const y = top + (nz - 1 - k) * row;
    add(svg, "rect", { x: left, y, width: right - left, height: row - 6, class: "border" });
    add(svg, "text", { x: left - 5, y: y + row / 2, "text-anchor": "end" }, `z = ${short(metres)} m`);
  });
  add(svg, "text", { x: left, y: 355 }, `x = ${short(extent[0], 4)} m`);
  add(svg, "text", { x: right, y: 355, "text-anchor": "end" }, `${short(extent[1], 4)} m`);
  drawColourBar(svg, colours, `≤ ${-reach}`, `≥ ${reach}`, title);
}

function drawField(protocol, frame) {
  const node = chosenNode(), cells = protocol.cells[frame][data.field.nodes.indexOf(node)];
  const title = `${cells ? "the estimate" : "this page has no field"} of node ${data.short_names[node]}`;
  drawLayers(byId("overview"), truths[frame], `the ${centreName}`);
  drawLayers(byId("detail"), cells ?? [], title);
}
