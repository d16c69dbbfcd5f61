// The states in a row. Arrows that skip ahead arch above it, and those that go back hang below.
import { h, svg } from "../core/dom.js";
import { listed, statesOf } from "../core/model.js";
import { tr } from "../core/words.js";
import { brightness, INK } from "./colours.js";

const [GAP, HALF, LONGEST] = [90, 26, 22];

const cut = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** Each way between two states, with the numbers of its rules and the names of its interventions. */
function transitions(about, data) {
  const byEnds = new Map();
  const add = (from, to, cause) => {
    const key = JSON.stringify([from, to]);
    const isDrawn = from !== to && about.states.includes(from) && about.states.includes(to);
    if (isDrawn) byEnds.set(key, { from, to, causes: [...new Set([...(byEnds.get(key)?.causes ?? []), cause])] });
  };
  about.rules.forEach((rule, k) => rule.from.forEach((from) => Object.keys(rule.to).forEach((to) => add(from, to, k + 1))));
  for (const [name, item] of [about, ...Object.values(data?.scenarios ?? {})].flatMap((scenario) => Object.entries(scenario?.interventions ?? {}))) {
    for (const move of [item?.move ?? []].flat().filter((each) => each?.to !== undefined)) listed(move.from).forEach((from) => add(from, String(move.to), name));
  }
  return [...byEnds.values()];
}

/** Keeps the file's order, but puts a state ahead of one that it leads to, unless it follows that too. */
function inOrder(states, arrows) {
  const leads = (a, b) => arrows.some(({ from, to }) => from === a.name && to === b.name);
  const order = [];
  for (const state of states) {
    const after = order.findLastIndex((other) => leads(other, state));
    const isEarly = after >= 0 && order.slice(after + 1).some((other) => leads(state, other));
    order.splice(isEarly ? after + 1 : order.length, 0, state);
  }
  return order;
}

export function diagram(about, data, onState) {
  const arrows = transitions(about, data);
  const states = inOrder(statesOf(about), arrows);
  let edge = 6 - GAP;
  for (const state of states) {
    state.text = cut(state.label, LONGEST);
    state.width = Math.max(92, 34 + 8.8 * state.text.length);
    state.middle = edge + GAP + state.width / 2;
    edge += GAP + state.width;
  }
  const heights = [-HALF, HALF];
  const drawn = arrows.map(({ from, to, causes }) => {
    const [a, b] = [from, to].map((name) => states.findIndex((state) => state.name === name));
    const [side, span] = [b > a ? -1 : 1, Math.abs(b - a)];
    let [start, end, apex, path] = [states[a].middle + states[a].width / 2, states[b].middle - states[b].width / 2 - 3, 0];
    if (b === a + 1) path = `M${start},0 L${end},0`;
    else {
      // A longer arch starts further out, so that arches nest without crossing.
      const [inward, rise] = [(-side * 30) / span, side * (HALF + 22 + 30 * span)];
      [start, end, apex] = [states[a].middle + inward, states[b].middle - inward, 0.25 * side * HALF + 0.75 * rise];
      path = `M${start},${side * HALF} C${start},${rise} ${end},${rise} ${end},${side * (HALF + 3)}`;
      heights.push(apex);
    }
    const [text, x] = [cut(causes.join(", "), apex ? LONGEST : 7), (start + end) / 2 - (apex ? 0 : 4)];
    const width = 14 + 7 * text.length;
    const badge = [svg("title", causes.join(", ")), svg("rect", { x: x - width / 2, y: apex - 10.5, width, height: 21, rx: 10.5 }), svg("text", { x, y: apex + 4 }, text)];
    return svg(causes.some(Number.isInteger) ? "g.arrow" : "g.arrow.moved", svg("path", { d: path, "marker-end": "url(#head)" }), badge);
  });
  const boxes = states.map(({ name, label, text, colour, middle, width }) =>
    svg(
      "g.state",
      { onclick: onState && (() => onState(name)) },
      svg("title", label),
      svg("rect", { x: middle - width / 2, y: -HALF, width, height: 2 * HALF, rx: 12, fill: colour }),
      svg("text", { x: middle, y: 5, fill: brightness(colour) > 0.5 ? INK : "#fff" }, text),
    ),
  );
  const [top, width] = [Math.min(...heights) - 16, edge + 6];
  const head = svg("marker", { id: "head", viewBox: "0 0 10 10", refX: 8, refY: 5, markerWidth: 6, markerHeight: 6, orient: "auto" }, svg("path", { d: "M0 0 10 5 0 10z" }));
  const options = { role: "img", "aria-label": tr("diagram"), viewBox: `0 ${top} ${width} ${Math.max(...heights) + 16 - top}`, style: { width: `clamp(${0.35 * width}px, 100%, ${width}px)` } };
  return h("div.scroll", svg("svg.diagram", options, head, drawn, boxes));
}
