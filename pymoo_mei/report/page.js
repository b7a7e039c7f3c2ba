// Moving the goals, and pointing at a design. what_if.py gives the data, and figures.py the pictures' scales.
// Users' text reaches the page only through textContent.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const values = new Map([...data.values, ["", data.sources.map((_, i) => i + 1)]]);
const edges = data.goals.map(goal => [...goal.edges]);  // the least and the most that meet each goal, or null
const marks = data.sources.map(() => []);  // each design's dots, lines and rows
const pictures = [...document.querySelectorAll("svg[data-scales]")].map(svg => ({
  svg,
  scales: JSON.parse(svg.dataset.scales).map(([name, isUp, isLog, ends, places, extent]) => ({name, isUp, isLog, ends, places, extent})),
  moved: drawn(svg, "g", {class: "moved"}),
  pointed: drawn(svg, "g", {class: "pointed"}),
}));
const MAX_NAMED = 8, DEVIATIONS = 1.645;

function drawn(parent, tag, attributes) {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function short(number) {
  return String(Number(number.toPrecision(4)));
}

// Where a value lies along a scale, or null if it is beyond it.
function place({isLog, ends, places}, value) {
  const [low, high, own] = [...ends, value ?? NaN].map(isLog ? Math.log : Number);
  const share = (own - low) / (high - low);
  return Math.abs(share - 0.5) <= 0.501 ? places[0] + share * (places[1] - places[0]) : null;
}

function drawAcross(group, scale, value) {
  const at = place(scale, value), [from, to] = scale.extent;
  if (at !== null) drawn(group, "path", {d: scale.isUp ? `M${from} ${at}H${to}` : `M${at} ${from}V${to}`});
}

function within(j, value) {
  const [least, most] = edges[j];
  return (least === null || value >= least) && (most === null || value <= most);
}

function kindOf(i) {
  const judged = data.judged[i], missed = data.goals.filter((_, j) => !within(j, judged[j]));
  const hasGoal = data.goals.some((goal, j) => !goal.isConstraint && edges[j].some(edge => edge !== null));
  if (missed.some(goal => goal.isConstraint)) return "infeasible";
  return !missed.length && hasGoal ? "meets" : data.onFront[i] ? "front" : "beaten";
}

// The chance that an output is below a value, if each half of its interval is that of a normal law.
function chanceBelow([median, low, high], value) {
  const z = DEVIATIONS * (value - median) / (value < median ? median - low : high - median);
  return Number.isNaN(z) ? 1 : 1 / (1 + Math.exp(-1.5976 * z * (1 + 0.04417 * z * z)));
}

function chance(outputs) {
  return outputs.reduce((all, own, j) => {
    const [least, most] = edges[j];
    return all * Math.max((most === null ? 1 : chanceBelow(own, most)) - (least === null ? 0 : chanceBelow(own, least)), 0);
  }, 1);
}

function expectation() {
  if (!data.predicted.length) return "";
  const chances = data.predicted.map(([, outputs]) => chance(outputs)), most = Math.max(...chances);
  const among = `Predicted, not evaluated: of ${chances.length} designs along the models' front,`;
  if (most < 0.05) return `${among} none has a chance of 5% to meet these goals. That does not rule them out.`;
  const [design, outputs] = data.predicted[chances.indexOf(most)];
  const percent = most > 0.95 ? "over 95%" : `about ${5 * Math.round(20 * most)}%`;
  const expected = data.goals.map(({name}, j) => `${name} = ${short(outputs[j][0])} (${outputs[j].slice(1).map(short).join(" to ")})`);
  return `${among} the likeliest has a chance of ${percent}. It has ${design.map((x, i) => `${data.variables[i]} = ${x}`).join(", ")}. ` +
    `The models expect ${[...new Set(expected)].join(", ")}.`;
}

function judge() {
  const meeting = [];
  data.judged.forEach((judged, i) => {
    if (!judged) return;
    const kind = kindOf(i), meets = judged.every((value, j) => within(j, value));
    if (meets) meeting.push(data.sources[i]);
    for (const mark of marks[i]) {
      if (mark.tagName === "TR") mark.classList.toggle("meeting", meets);
      else if (mark.ownerSVGElement && mark.getAttribute("class") !== kind) mark.setAttribute("class", kind);
    }
  });
  const more = meeting.length > MAX_NAMED ? ` and ${meeting.length - MAX_NAMED} more` : "";
  document.getElementById("meeting").textContent = !meeting.length ? "No evaluated design meets these goals." :
    `${meeting.length} evaluated ${meeting.length > 1 ? "designs meet" : "design meets"} these goals: ${meeting.slice(0, MAX_NAMED).join(", ")}${more}.`;
  document.getElementById("expected").textContent = expectation();
  for (const {scales, moved} of pictures) {
    moved.replaceChildren();
    for (const scale of scales) data.goals.forEach((goal, j) => edges[j].forEach((edge, side) => {
      if (goal.name === scale.name && edge !== goal.edges[side]) drawAcross(moved, scale, edge);
    }));
  }
}

// A slider and a box for one edge of a goal. It returns a function that puts the study's goal back.
function addControl(form, j, side) {
  const goal = data.goals[j], row = drawn(form, "div", {class: "control"}), id = `goal-${j}-${side}`;
  const words = `${goal.name}${goal.unit ? ` [${goal.unit}]` : ""} at ${side ? "most" : "least"}`;
  drawn(row, "label", {for: id}).textContent = words + (goal.isConstraint ? " (constraint)" : "");
  // The slider spans the goal and the results but for the worst tenth, which may lie very far out.
  const seen = data.judged.filter(Boolean).map(judged => judged[j]).sort((a, b) => side ? a - b : b - a);
  const all = [...seen.slice(0, Math.ceil(0.9 * seen.length)), ...data.predicted.map(([, own]) => own[j][0]), goal.edges[side] ?? seen[0] ?? 0];
  const [low, high] = [Math.min(...all), Math.max(...all)], step = 10 ** Math.floor(Math.log10((high - low || 1) / 200));
  const [min, max] = [Math.floor(low / step) - 10, Math.ceil(high / step) + 10].map(count => Number((count * step).toPrecision(12)));
  const slider = drawn(row, "input", {type: "range", min, max, step, "aria-label": words});
  const box = drawn(row, "input", {type: "number", step: "any", id, placeholder: "no goal"});
  const set = (edge, source) => {
    edges[j][side] = Number.isFinite(edge) ? edge : null;
    if (source !== slider) slider.value = edges[j][side] ?? (side ? max : min);
    if (source !== box) box.value = edges[j][side] ?? "";
  };
  for (const input of [slider, box]) input.addEventListener("input", () => { set(input.valueAsNumber, input); judge(); });
  return () => set(goal.edges[side]);
}

let pointed = null;
function point(event) {
  const target = event.target.closest("[data-design]"), i = target && Number(target.dataset.design);
  const tip = document.getElementById("tip");
  if (!(tip.hidden = !target?.ownerSVGElement)) {
    const own = data.values.filter(([, column]) => column[i] !== null).map(([name, column]) => `${name} = ${short(column[i])}`);
    tip.textContent = `${data.sources[i]}: ${own.slice(-MAX_NAMED).join(", ")}`;
    tip.style.left = `${Math.max(Math.min(event.clientX + 12, document.documentElement.clientWidth - tip.offsetWidth), 0)}px`;
    tip.style.top = `${event.clientY + 14}px`;
  }
  if (i === pointed) return;
  for (const [design, isOn] of [[pointed, false], [i, true]]) {
    for (const mark of marks[design] ?? []) if (mark.tagName === "TR") mark.classList.toggle("pointed", isOn);
  }
  pointed = i;
  for (const {svg, scales, pointed: group} of pictures) {
    group.replaceChildren();
    if (i === null) continue;
    const own = marks[i].find(mark => mark.ownerSVGElement === svg);
    if (own?.tagName === "polyline") drawn(group, "polyline", {points: own.getAttribute("points"), style: "stroke-width: 2.5"});
    else if (own) drawn(group, "circle", {cx: own.getAttribute("cx"), cy: own.getAttribute("cy"), r: 7});
    else for (const scale of scales) drawAcross(group, scale, values.get(scale.name)?.[i]);
  }
}

for (const mark of document.querySelectorAll("[data-design]")) marks[mark.dataset.design].push(mark);
document.addEventListener("pointerover", point);
if (data.judged.some(Boolean)) {
  const form = document.getElementById("controls"), sides = {min: [1], max: [0], band: [0, 1]};
  const resets = data.goals.flatMap((goal, j) => sides[goal.sense].map(side => addControl(form, j, side)));
  const back = () => { resets.forEach(reset => reset()); judge(); };
  const button = drawn(form, "button", {type: "button"});
  button.textContent = "Back to the study's goals";
  button.addEventListener("click", back);
  form.addEventListener("submit", event => event.preventDefault());
  back();
  document.getElementById("what-if").hidden = false;
}
