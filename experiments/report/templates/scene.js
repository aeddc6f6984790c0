// The replay's data, and what all its pictures share. scenes.py makes the data.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("scenes").textContent);
const count = data.nodes.length;
const radius = Math.max(2.2, Math.min(10, 36 / Math.sqrt(count)));
const centreName = data.has_truth ? "truth" : "median";
const nodeWord = data.team ? "robot" : "node";
const everyNode = data.nodes.map((_, node) => node);
const isNamed = count <= 40;
const chosenNode = () => Number(byId("node").value);
const stateName = (i) => data.state_names?.[i] ?? `state ${data.states[i]}`;

/** From `data.truth` or `data.centre`, the state that a node estimates. In a team, it has its own. */
const targetOf = (table, frame, node) => (data.team ? table[frame][node] : table[frame]);

function errorName(frame, i, name) {
  const hasTruth = everyNode.some((node) => targetOf(data.truth, frame, node)[i] !== null);
  return hasTruth ? `error in ${name}` : `${name} minus the median`;
}

const byCloseness = () => byId("shade").value === "closeness";
const pick = (colours, share) => colours[Math.round(Math.max(0, Math.min(1, share)) * (colours.length - 1))];
const UNKNOWN = "#c3c9d1";

/** Dark is good and bright is bad, by either measure. */
function colour(protocol, frame, node) {
  const value = protocol[byCloseness() ? "closeness" : "errors"][frame][node];
  if (value === null) return UNKNOWN;
  const [low, high] = data.error_range;
  return pick(data.colours, byCloseness() ? 1 - value : Math.log(value / low) / Math.log(high / low));
}

function drawColourBar(svg, colours, low, high, title) {
  colours.forEach((fill, i) => add(svg, "rect", { x: 118 + 5 * i, y: 387, width: 5.5, height: 10, fill }));
  add(svg, "text", { x: 112, y: 396, "text-anchor": "end" }, low);
  add(svg, "text", { x: 289, y: 396 }, high);
  add(svg, "text", { x: 200, y: 381, "text-anchor": "middle" }, title);
}

function drawMark(parent, protocol, frame, node, [x, y], r) {
  const error = protocol.errors[frame][node], look = { fill: colour(protocol, frame, node), class: "node", "stroke-width": count > 100 ? 0 : 0.7 };
  const crashed = data.crashed[frame].includes(node);
  let mark;
  if (crashed) mark = cross(parent, [x, y], 0.7 * r);
  else if (data.sensors.includes(node)) {
    mark = add(parent, "rect", { x: x - 0.9 * r, y: y - 0.9 * r, width: 1.8 * r, height: 1.8 * r, ...look });
  } else mark = add(parent, "circle", { cx: x, cy: y, r, ...look });
  const state = crashed ? "crashed" : error === null ? "no error known" : `${short(error)} from the ${centreName}`;
  const closeness = protocol.closeness[frame][node];
  add(mark, "title", {}, `${data.nodes[node]}: ${state}${closeness === null ? "" : `, closeness ${closeness}`}`);
}

function drawLine({ area, at }, points, look) {
  add(area, "path", { d: through(points.map(at)), ...look });
}
