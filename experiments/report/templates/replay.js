// The replay's controls, and the line that describes a frame.

function describe(protocol, frame) {
  const { up, partly, down } = linksAt(frame), crashed = data.crashed[frame].length;
  const all = up.length + partly.length + down.length;
  const errors = protocol.errors[frame].filter(Number.isFinite);
  const ends = [...new Set([0, 1].map((share) => short(quantile(errors, share))))];
  const behind = protocol.behind[frame].map((node) => data.short_names[node]);
  const listed = (links, state) =>
    links.length && `${links.length} ${state}${links.length <= 3 ? `: ${links.map(linkName).join(", ")}` : ""}`;
  const sightings = data.team?.sightings[frame].length;
  return [
    `Step ${data.steps[frame]} of ${data.step_count}`,
    `${up.length} of ${all} ${data.links.length < data.link_count || count < data.node_count ? "shown " : ""}links up`,
    listed(partly, "partly down"),
    listed(down, "down"),
    data.outage[frame] && "outage",
    crashed && `${crashed} crashed`,
    protocol.diverged[frame] && `${protocol.label} has diverged`,
    sightings && `${sightings} ${sightings === 1 ? "sighting" : "sightings"}`,
    behind.length && `fallen behind: ${behind.length > 6 ? `${behind.length} ${nodeWord}s` : behind.join(", ")}`,
    errors.length && `${nodeWord}s are ${ends.join(" to ")} from the ${centreName}`,
  ].filter(Boolean).join(" · ");
}

/** How far along the slider a step is, from 0 to 1. The frames need not be evenly spaced. */
function sliderShare(step) {
  const next = data.steps.findIndex((own) => own >= step);
  if (next <= 0) return next ? 1 : 0;
  const [before, after] = data.steps.slice(next - 1);
  return (next - 1 + (step - before) / (after - before)) / (data.steps.length - 1);
}

function markOutages() {
  for (const [first, last] of data.outages) {
    const [left, right] = [first - 0.5, last + 0.5].map((step) => 1000 * sliderShare(step));
    const bar = add(byId("outages"), "rect", { x: left, y: 0, width: Math.max(right - left, 4), height: 1 });
    add(bar, "title", {}, `outage on steps ${first} to ${last}`);
  }
}

const slider = byId("frame"), choice = byId("protocol"), button = byId("play");
let timer = null;

function draw() {
  const protocol = data.protocols[choice.value], frame = Number(slider.value);
  drawNetwork(protocol, frame);
  ({ plane: drawPlane, line: drawSeries, profile: drawProfile, field: drawField })[data.view](protocol, frame);
  drawChosenNode(protocol, frame);
  byId("status").textContent = describe(protocol, frame);
  slider.setAttribute("aria-valuetext", `step ${data.steps[frame]}`);
}

function play(on) {
  clearInterval(timer);
  timer = on ? setInterval(advance, Math.max(60, Math.min(500, 12000 / data.steps.length))) : null;
  button.textContent = on ? "Pause" : "Play";
  byId("status").setAttribute("aria-live", on ? "off" : "polite");
}

function advance() {
  slider.stepUp();
  draw();
  if (slider.value === slider.max) play(false);
}

button.addEventListener("click", () => {
  if (timer === null && slider.value === slider.max) slider.value = 0;
  play(timer === null);
  draw();
});
slider.addEventListener("input", () => {
  play(false);
  draw();
});
for (const id of ["protocol", "node", "shade"]) byId(id).addEventListener("change", draw);
byId("network").addEventListener("click", (event) => {
  byId("node").value = nodeAt(event, Number(slider.value)) ?? chosenNode();
  draw();
});
markOutages();
draw();
