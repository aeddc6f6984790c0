// The picture of the network.

const others = data.others ?? [];
const spots = [...data.positions.filter(Boolean), ...others, ...Object.values(data.moving).flat()];
const unplaced = data.positions.flatMap((position, node) => (position ? [] : [node]));
const [mapX, mapY] = squared(...[0, 1].map((i) => range(spots.map((spot) => spot[i]))));

/** A frame's links, as indices into `data.links`, by their state. */
function linksAt(frame) {
  const partly = new Set(data.partly?.[frame] ?? []), found = { up: [], partly: [], down: [] };
  [...data.link_states[frame]].forEach((digit, link) => {
    if (digit !== "0") found[partly.has(link) ? "partly" : digit === "2" ? "up" : "down"].push(link);
  });
  return found;
}

const linkName = (link) => data.links[link].map((node) => data.short_names[node]).join(data.directed ? " → " : " – ");

/** Each node's place in the picture. */
function placesAt(frame) {
  const x = scale(mapX, 46, 354), y = scale(mapY, 344, 36);
  const pixels = ([a, b]) => [x(a), y(b)];
  const nodes = data.positions.map((fixed, node) => {
    if (!fixed) return [12, 18 + (324 * (unplaced.indexOf(node) + 0.5)) / unplaced.length];
    return pixels(data.moving[node]?.[frame] ?? fixed);
  });
  return { nodes, others: others.map(pixels) };
}

/** Whether a straight link would run through a third node, and so over that node's own links. */
function passesANode([ax, ay], [bx, by], places) {
  const length = Math.hypot(bx - ax, by - ay), u = (bx - ax) / length, v = (by - ay) / length;
  return places.some(([x, y]) => {
    const along = (x - ax) * u + (y - ay) * v, aside = (y - ay) * u - (x - ax) * v;
    return along > 1 && along < length - 1 && Math.abs(aside) < radius / 2;
  });
}

function linkPath(link, places) {
  const [from, to] = data.links[link].map((node) => places[node]);
  const points = isNamed && passesANode(from, to, places) ? bowed(from, to) : [from, to];
  return data.directed ? arrow(points, radius + 2, radius) : through(points);
}

function drawNetwork(protocol, frame) {
  const svg = byId("network"), { nodes: places, others } = placesAt(frame);
  svg.replaceChildren();
  const width = Math.min(1.6, 12 / Math.sqrt(data.links.length + 1));
  for (const [state, links] of Object.entries(linksAt(frame))) {
    add(svg, "path", { d: links.map((link) => linkPath(link, places)).join(""), class: state, "stroke-width": width });
  }
  for (const [cx, cy] of others) add(svg, "circle", { cx, cy, r: 1.2, fill: UNKNOWN });
  const [cx, cy] = places[chosenNode()];
  add(svg, "circle", { cx, cy, r: 1.6 * radius + 6, class: "chosen" });
  for (const node of isNamed ? protocol.behind[frame] : []) {
    const [cx, cy] = places[node];
    add(svg, "circle", { cx, cy, r: 1.7 * radius, "stroke-width": radius / 5, class: "behind" });
  }
  places.forEach((place, node) => drawMark(svg, protocol, frame, node, place, radius));
  const named = isNamed ? everyNode : [chosenNode()];
  drawNames(svg, named.map((node) => [data.short_names[node], places[node]]), 1.7 * radius + 2, [0, 400]);
  const [low, high] = data.error_range.map((end) => short(end, 2));
  if (byCloseness()) drawColourBar(svg, data.colours, "1", "0", "closeness to the centralized filter");
  else drawColourBar(svg, data.colours, `≤ ${low}`, `≥ ${high}`, `distance from the ${centreName} (log scale)`);
}

/** The node nearest to a click or a tap, if any is within a finger's width. */
function nodeAt(event, frame) {
  const toPicture = byId("network").getScreenCTM().inverse();
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(toPicture);
  const distances = placesAt(frame).nodes.map(([a, b]) => Math.hypot(a - x, b - y));
  const nearest = Math.min(...distances);
  return nearest < 40 ? distances.indexOf(nearest) : null;
}
