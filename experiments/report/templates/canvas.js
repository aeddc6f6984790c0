// SVG shapes and axes. Text only ever enters the page as textContent.

const AREA = { left: 62, right: 392, top: 12, bottom: 342 };

function add(parent, tag, attributes = {}, text = null) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== null) element.textContent = text;
  parent.append(element);
  return element;
}

const known = (point) => point.every(Number.isFinite);
const short = (value, digits = 3) => {
  const plain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e7);
  const rounded = Number(value.toPrecision(digits));
  return plain ? String(rounded) : rounded.toExponential();
};

const some = (names, most) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");

/** A path through the points, with gaps at those that are unknown. */
function through(points) {
  const command = (point, i) => (i && known(points[i - 1]) ? "L" : "M") + point.map((v) => v.toFixed(1));
  return points.map((point, i) => (known(point) ? command(point, i) : "")).join("");
}

/** Points on a curve between two, which leaves the straight line free. A longer one starts steeper. */
function bowed([ax, ay], [bx, by]) {
  const slope = 0.25 + Math.hypot(bx - ax, by - ay) / 400;
  return Array.from({ length: 13 }, (_, i) => {
    const along = i / 12, aside = slope * along * (1 - along);
    return [ax + along * (bx - ax) + aside * (by - ay), ay + along * (by - ay) - aside * (bx - ax)];
  });
}

/** A path that keeps to one side of the points, and ends in half an arrowhead `gap` before the last. */
function arrow(points, gap, head) {
  const [bx, by] = points.at(-1), distance = ([x, y]) => Math.hypot(bx - x, by - y);
  const shaft = points.filter((point) => distance(point) > gap);
  if (!shaft.length) return through(points);
  const [ax, ay] = shaft.at(-1), length = distance([ax, ay]), u = (bx - ax) / length, v = (by - ay) / length;
  const moved = ([x, y], along, aside) => [x + along * u + aside * v, y + along * v - aside * u];
  const side = head / 6, tip = [moved([bx, by], -gap, side), moved([bx, by], -gap - head, side + head / 2)];
  return through([...shaft.map((point) => moved(point, 0, side)), ...tip]);
}

/** Each [name, point, isOptional] with the name above its point, or below if another is in the way. */
function drawNames(parent, names, gap, [left, right]) {
  const taken = [];
  for (const [name, [middle, y], isOptional] of names) {
    const half = 3.4 * name.length + 2, x = Math.max(left + half, Math.min(right - half, middle));
    const isFree = (line) => taken.every((own) => Math.abs(own.y - line) > 11 || Math.abs(own.x - x) > own.half + half);
    const free = [y - gap, y + gap + 9].find(isFree), line = free ?? y - gap;
    if (free === undefined && isOptional) continue;
    taken.push({ x, y: line, half });
    add(parent, "text", { x, y: line, "text-anchor": "middle", class: "name" }, name);
  }
}

function cross(parent, [x, y], r, upright = false) {
  const arms = upright ? [[r, 0], [0, r]] : [[r, r], [r, -r]];
  const d = arms.map(([a, b]) => through([[x - a, y - b], [x + a, y + b]])).join("");
  return add(parent, "path", { d, class: "cross" });
}

function quantile(values, share) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  return sorted[Math.round(share * (sorted.length - 1))] ?? 0;
}

/** The range of the values, with `margin` more at both ends. It is never empty. */
function range(values, margin = 0) {
  const low = quantile(values, 0), high = quantile(values, 1);
  const pad = margin + 0.04 * (high - low) || Math.abs(low) * 0.1 || 1;
  return [low - pad, high + pad];
}

/** Both ranges, widened to the same length. */
function squared(...ranges) {
  const half = Math.max(...ranges.map(([low, high]) => high - low)) / 2;
  return ranges.map(([low, high]) => [(low + high) / 2 - half, (low + high) / 2 + half]);
}

/** From a range to pixels. Far-off values stop well outside the picture. */
function scale([low, high], from, to) {
  return (value) => {
    const pixel = from + (((value ?? NaN) - low) / (high - low)) * (to - from);
    return Math.max(-1e5, Math.min(1e5, pixel));
  };
}

function ticks([low, high], whole) {
  const rough = Math.max((high - low) / 6, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: 8 }, (_, i) => (first + i) * step).filter((value) => value <= high);
}

/**
 * Clear `svg` and draw axes, each {range, label} and optionally {whole, name}.
 * Returns the clipped area to draw in, and the map from data to its pixels.
 */
function axes(svg, across, upward, edges = AREA) {
  svg.replaceChildren();
  const { left, right, top, bottom } = edges;
  const x = scale(across.range, left, right), y = scale(upward.range, bottom, top);
  const middle = { "text-anchor": "middle" };
  let end = -Infinity;
  for (const value of ticks(across.range, across.whole)) {
    add(svg, "path", { d: through([[x(value), top], [x(value), bottom]]), class: "grid" });
    const name = across.name?.(value) ?? short(value, 9), half = 3.4 * name.length;
    if (x(value) - half < end) continue; // it would run into the one before
    add(svg, "text", { x: Math.min(x(value), 400 - half), y: bottom + 17, ...middle }, name);
    end = x(value) + half;
  }
  for (const value of ticks(upward.range)) {
    add(svg, "path", { d: through([[left, y(value)], [right, y(value)]]), class: "grid" });
    add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, short(value, 9));
  }
  add(svg, "text", { x: (left + right) / 2, y: bottom + 38, ...middle }, across.label);
  add(svg, "text", { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)`, ...middle }, upward.label);
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  add(svg, "rect", { ...box, class: "border" });
  const area = add(svg, "svg", { ...box, viewBox: Object.values(box).join(" ") });
  return { area, at: ([a, b]) => [x(a), y(b)] };
}

/** In standard deviations, how far a 95% ellipse reaches. */
const ELLIPSE_REACH = Math.sqrt(-2 * Math.log(0.05));

function boxAroundEllipse([x, y], [xx, , yy]) {
  const a = ELLIPSE_REACH * Math.sqrt(xx), b = ELLIPSE_REACH * Math.sqrt(yy);
  return [[x - a, y - b], [x + a, y - b], [x + a, y + b], [x - a, y + b], [x - a, y - b]];
}

/** The outline of the 95% ellipse of the covariance [xx, xy, yy] around a centre. */
function ellipse([x, y], [xx, xy, yy]) {
  const a = Math.sqrt(xx), b = a ? xy / a : 0, c = Math.sqrt(Math.max(yy - b * b, 0));
  return Array.from({ length: 49 }, (_, i) => {
    const u = ELLIPSE_REACH * Math.cos((i * Math.PI) / 24), v = ELLIPSE_REACH * Math.sin((i * Math.PI) / 24);
    return [x + a * u, y + b * u + c * v];
  });
}
