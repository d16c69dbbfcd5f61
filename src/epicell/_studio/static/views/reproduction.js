// R0 for every cell, and the equations' curve beside the simulation's.
import { messageText } from "../core/api.js";
import { card, fill, h } from "../core/dom.js";
import { draft } from "../core/draft.js";
import { Job } from "../core/job.js";
import { live } from "../core/live.js";
import { statesOf } from "../core/model.js";
import { changeDetector } from "../core/signals.js";
import { clock, number, percent, tr } from "../core/words.js";
import { Chart } from "../parts/chart.js";
import { R0 } from "../parts/colours.js";
import { command, resultButtons } from "../parts/downloads.js";
import { rampItem } from "../parts/legend.js";
import { MapView, markerName } from "../parts/map.js";
import { figure, findings, jobStatus } from "../parts/notices.js";

const [reproduction, solved] = [new Job("r0"), new Job("spread")];
const MATHML = "http://www.w3.org/1998/Math/MathML";
const TRIALS = 200;
const MIN_UNFINISHED = 0.01;
const latest = () => reproduction.early ?? reproduction.result;
const isStale = () => !reproduction.fresh && !reproduction.early;

/** Rebuilds an equation from its tags and text, so that nothing but mathematics can come of it. */
function typeset(markup) {
  function copy(node) {
    if (node.nodeType === Node.TEXT_NODE) return node.data;
    const element = document.createElementNS(MATHML, /^m(ath|i|n|o|text|row|frac|sub|sup|space|table|tr|td)$/.test(node.localName) ? node.localName : "mrow");
    for (const name of ["width", "mathvariant", "display"]) if (node.hasAttribute(name)) element.setAttribute(name, node.getAttribute(name));
    return fill(element, [...node.childNodes].map(copy));
  }
  return copy(new DOMParser().parseFromString(`<math display="block">${markup}</math>`, "text/html").body.firstChild);
}

function mapCard(signal) {
  const [map, key, caption, isNew] = [new MapView(tr("r0_map"), signal), h("ul.key"), h("p.caption"), changeDetector()];
  const [body, none] = [h("div", map.element, key, caption), h("p.empty")];
  map.canvas.addEventListener("pointermove", (event) => {
    const [marker, { spots, values }] = [map.markerAt(map.pointAt(event)), latest()];
    if (marker >= 0) caption.textContent = `${tr("cell", { name: markerName(spots, marker) })}: R0 = ${number(values[marker])}`;
  });
  const explain = () => (caption.textContent = tr(latest().numbers.min === latest().numbers.max ? "r0_even" : "r0_map_about"));
  map.canvas.addEventListener("pointerleave", explain);
  reproduction.follow(() => {
    const result = latest();
    body.classList.toggle("stale", isStale());
    if (!isNew(result)) return;
    body.hidden = !result?.spots;
    fill(none, result && !result.spots && (result.numbers?.population == null ? tr("no_r0") : tr("r0_counted")));
    if (body.hidden) return;
    const shade = (value) => Math.round(value <= 1 ? 32 * value : 32 + 32 * Math.min((value - 1) / (result.most - 1), 1));
    map.show({ spots: result.spots, values: Uint8Array.from(result.values, shade), colours: R0 });
    fill(key, rampItem(R0, "0", number(result.most), "1"));
    explain();
  }, signal);
  return card(tr("r0_map"), body, none, jobStatus(reproduction, tr("calculating"), signal));
}

function equationsCard(signal) {
  const [chart, caption, equations, isNew] = [new Chart(tr("equations"), signal), h("p.caption"), h("div.scroll.equations", { tabIndex: 0 }), changeDetector()];
  const body = h("div", chart.element, caption, equations);
  solved.follow(() => {
    const [result, { about }] = [solved.fresh, live];
    body.classList.toggle("stale", !result);
    if (!result || !isNew(result)) return;
    const curves = statesOf(about).map(({ label, colour }, k) => ({ label, colour, t: result.t, levels: result.levels[k], dashed: result.equations?.[k] }));
    chart.show({ curves, time: clock(about) });
    caption.textContent = result.no_equations ? messageText(result.no_equations) : tr(result.equations ? "equations_about" : "curves_solved", result);
    fill(equations, about.mathml.map(typeset));
  }, signal);
  return card(tr("equations"), jobStatus(solved, tr("simulating"), signal), body);
}

function outbreakDetail({ chance, low, high, unfinished }) {
  const interval = tr("interval", { low: percent(low), high: percent(high) });
  return unfinished >= MIN_UNFINISHED ? `${interval}. ${tr("r0_cut_short", { most: percent(chance + unfinished) })}` : interval;
}

export function reproductionView(signal) {
  solved.track(() => ({ runs: draft.runs, equations: true }), signal);
  reproduction.track(() => ({ runs: TRIALS, keep: true }), signal);
  const [numbers, prose, isNew] = [h("div.figures"), h("div"), changeDetector()];
  reproduction.follow(() => {
    const result = latest();
    for (const part of [numbers, prose]) part.classList.toggle("stale", isStale());
    if (!isNew(result)) return;
    const { population, min, max, ode, formula, share_above_one: above, large_outbreak: large } = result?.numbers ?? {};
    fill(
      numbers,
      figure(tr("r0_population"), number(population), min !== max && tr("r0_cells", { low: number(min), high: number(max) })),
      figure(tr("r0_above"), Number.isFinite(above) ? percent(above) : "–"),
      figure(tr("r0_ode"), number(ode), formula?.length < 36 && formula),
      figure(tr("r0_large"), large ? percent(large.chance) : "–", large && outbreakDetail(large)),
    );
    fill(prose, result?.sentences && card([tr("findings"), resultButtons(result, "r0")], findings(result), command("r0", result)));
  }, signal);
  return [numbers, h("div.halves", mapCard(signal), equationsCard(signal)), prose];
}
