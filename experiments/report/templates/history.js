// The chosen node: its numbers at this step, and its error and closeness over time.

const HISTORY_AREA = { left: 62, right: 392, top: 26, bottom: 186 };
const centralized = data.protocols.find((protocol) => protocol.is_centralized);

/** One of a protocol's tables by frame and node, as a curve beside the centralized filter's. */
function drawHistory(svg, protocol, frame, table, label, fixedRange) {
  const node = chosenNode();
  const curve = (own) => data.steps.map((step, i) => [step, own[table][i][node]]);
  const shown = [protocol, ...(centralized && centralized !== protocol ? [centralized] : [])];
  const values = shown.flatMap(curve).map(([, value]) => value);
  // A runaway must not flatten the rest.
  const top = Math.min(quantile(values, 1), 20 * quantile(values, 0.75) || Infinity) || 1;
  const upward = { range: fixedRange ?? [0, 1.05 * top], label };
  const plot = axes(svg, { range: [0.5, data.step_count + 0.5], label: "step", whole: true }, upward, HISTORY_AREA);
  const { top: y, bottom } = HISTORY_AREA;
  for (const [first, last] of data.outages) {
    const [left] = plot.at([first - 0.5, 0]), [right] = plot.at([last + 0.5, 0]);
    add(plot.area, "rect", { x: left, y, width: Math.max(right - left, 1.5), height: bottom - y, class: "outage" });
  }
  drawLine(plot, upward.range.map((end) => [data.steps[frame], end]), { class: "now" });
  const legend = add(svg, "text", { x: HISTORY_AREA.left - 12, y: 16 });
  for (const own of shown) {
    const isReference = own === centralized;
    drawLine(plot, curve(own), { stroke: own.colour, class: isReference ? "history reference" : "history" });
    const [cx, cy] = plot.at(curve(own)[frame]);
    if (known([cx, cy])) add(plot.area, "circle", { cx, cy, r: 3, fill: own.colour });
    const name = own.label.length > 18 ? `${own.label.slice(0, 17)}…` : own.label;
    add(legend, "tspan", { fill: own.colour, dx: 12 }, `${isReference ? "- -" : "—"} ${name}`);
  }
}

function readout(protocol, frame) {
  const node = chosenNode(), { down, partly } = linksAt(frame);
  const error = protocol.errors[frame][node], closeness = protocol.closeness[frame][node];
  const own = (links) => links.filter((link) => data.links[link].includes(node)).map(linkName);
  const names = [...data.short_names, ...(data.team?.landmarks ?? [])];
  const lines = data.team?.sightings[frame].map((line) => data.team.lines[line]) ?? [];
  const sighted = lines.filter(([observer]) => observer === node).map(([, target]) => names[target]);
  return [
    `${data.team ? "Robot" : "Node"} ${data.nodes[node]} at step ${data.steps[frame]}`,
    data.crashed[frame].includes(node) && "crashed",
    error !== null && `${short(error)} from the ${centreName} in this run`,
    closeness !== null && `closeness ${closeness}`,
    own(down).length && `links down: ${some(own(down), 12)}`,
    own(partly).length && `partly down: ${some(own(partly), 12)}`,
    sighted.length && `sighted: ${some(sighted, 12)}`,
  ].filter(Boolean).join(" · ");
}

function drawChosenNode(protocol, frame) {
  byId("readout").textContent = readout(protocol, frame);
  drawHistory(byId("error-history"), protocol, frame, "history", data.history_name);
  if (data.has_closeness) drawHistory(byId("closeness-history"), protocol, frame, "closeness", "closeness", [0, 1.05]);
}
