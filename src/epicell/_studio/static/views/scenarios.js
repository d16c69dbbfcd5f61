// The model and its scenarios side by side, with the same random numbers.
import { card, fill, h, swatch } from "../core/dom.js";
import { draft } from "../core/draft.js";
import { Job } from "../core/job.js";
import { live } from "../core/live.js";
import { infectedPeople, removal, stateChoices, stateLabel } from "../core/model.js";
import { changeDetector } from "../core/signals.js";
import { clock, number, percent, tr } from "../core/words.js";
import { changeWords, interventionForm, interventionWords } from "../forms/intervention.js";
import { scenarioForm } from "../forms/scenario.js";
import { Chart } from "../parts/chart.js";
import { series } from "../parts/colours.js";
import { command, resultButtons } from "../parts/downloads.js";
import { select, tick } from "../parts/fields.js";
import { adder, item, ofModel, opener } from "../parts/items.js";
import { busiest, coloursOf, stateKey } from "../parts/legend.js";
import { MapView } from "../parts/map.js";
import { findings, jobStatus, noteList, table } from "../parts/notices.js";
import { nearest, Player } from "../parts/player.js";
import { fitting, outdatedNotice, warningNotices } from "./data/fit.js";
import { engineField } from "./simulate/settings.js";

const comparison = new Job("compare");
let usesFit = false;

function scenarioList(about, data) {
  const items = about.scenarios.map((name, k) => {
    const [parameters, interventions] = ["parameters", "interventions"].map((key) => Object.entries(data.scenarios?.[name]?.[key] ?? {}));
    const words = [...parameters.map((pair) => changeWords(...pair)), ...interventions.map(([, intervention]) => interventionWords(about, intervention ?? {}))];
    const isOneAction = !parameters.length && interventions.length === 1;
    const edit = isOneAction ? opener(interventionForm, ["scenarios", name, "interventions", interventions[0][0]]) : opener(scenarioForm, name);
    return item(swatch(series(k + 1)), name, words.join("; "), edit, (now) => [removal(now, ["scenarios", name])]);
  });
  const actions = h("div.actions", adder("add_intervention", interventionForm), Object.keys(about.parameters).length > 0 && adder("add_scenario", scenarioForm));
  return card([tr("view_scenarios"), actions], items.length ? h("ul.items.across", items) : h("p.empty", tr("no_scenarios")));
}

function measureTable({ about, names, runs, table: rows }, titles) {
  const find = (scenario, measure) => rows.find((row) => row.scenario === scenario && row.measure === measure);
  const others = about.states.filter((state) => !about.infected.includes(state) && names.some((name) => find(name, `final_${state}`).difference));
  const measures = [
    ...(infectedPeople(about).length ? [["infections", tr("infections")], ["peak", tr("peak")], ["peak_time", `${tr("peak_time")} (${clock(about).unit})`]] : []),
    ...others.map((state) => [`final_${state}`, tr("at_end", { state: stateLabel(about, state) })]),
    ...Object.entries(about.measures ?? {}).filter(([name]) => find(names[0], name)).map(([name, { label }]) => [name, label]),
  ];
  const signed = (value) => (value > 0 ? "+" : "") + number(value);
  const cell = (name, measure) => {
    const [{ mean, difference, difference_low: low, difference_high: high, runs: known = runs, pairs = runs }, base] = [find(name, measure), find(names[0], measure).mean];
    const share = difference && base > 0 && pairs === runs && measure !== "peak_time" && about.measures?.[measure]?.kind !== "first" ? ` · ${difference < 0 ? "−" : "+"}${percent(Math.abs(difference / base))}` : "";
    const interval = low !== null && low !== high && h("small", tr("interval", { low: signed(low), high: signed(high) }));
    const change = name !== names[0] && pairs > 0 && [h("small", signed(difference) + share), interval, pairs < runs && h("small", tr("in_pairs", { pairs, runs }))];
    return [h("b", known ? number(mean) : "–"), known < runs && h("small", tr("in_runs", { known, runs })), change];
  };
  return table(["", ...titles.map((title, k) => [swatch(series(k)), title])], measures.map(([measure, title]) => [title, ...names.map((name) => cell(name, measure))]));
}

function comparisonParts(result, signal) {
  const { about, names, maps, t, levels, runs } = result;
  const [titles, time] = [[tr("baseline"), ...names.slice(1)], clock(about)];
  const views = maps.map((_, k) => ({ map: new MapView(titles[k], signal), key: h("ul.key") }));
  const player = new Player((snapshot) => {
    maps.forEach(({ spots, pictures }, k) => {
      views[k].map.show({ spots, values: pictures.values, colours: coloursOf(about, pictures), snapshot });
      fill(views[k].key, stateKey(about, pictures, snapshot));
    });
    chart.point(player.times[snapshot]);
  }, signal);
  const chart = new Chart(tr("curves"), signal, (moment) => maps.length && player.seek(nearest(player.times, moment)));
  const choices = [...(infectedPeople(about).length ? [tr("all_infected")] : []), ...stateChoices(about).map(([, label]) => label)];
  const draw = (which) => chart.show({ time, curves: titles.map((label, k) => ({ label, colour: series(k), t, levels: levels[which][k] })) });
  const which = select(choices.map((label, k) => [String(k), label]), "0", { "aria-label": tr("which_curve"), onchange: () => draw(which.value) });
  draw(0);
  if (maps.length) player.load(maps[0].pictures.times, time.moment, busiest(about, maps[0].pictures));
  const panels = views.map(({ map, key }, k) => h("figure", h("figcaption", swatch(series(k)), titles[k]), map.element, key));
  return [
    maps.length > 0 && card(tr("side_by_side"), h("div.panels", panels), player.element, h("p.caption", tr("side_by_side_about"))),
    h("div.halves", card([tr("curves"), which], chart.element, runs > 1 && h("p.caption", tr("curves_median"), " ", tr("curves_bands", result))), card([tr("findings"), resultButtons(result, "compare")], findings(result), noteList(result.notes, true))),
    card(tr("differences"), runs > 1 && h("p.caption", tr("differences_about", result)), measureTable(result, titles), command("compare", result)),
  ];
}

export function scenariosView(signal) {
  const [results, isNew] = [h("div.stack"), changeDetector()];
  let control;
  const fit = fitting.model === draft.id && fitting.fresh;
  const update = comparison.track(() => live.about.scenarios.length > 0 && { runs: draft.runs, keep: true, posterior: fit && usesFit ? fit.result : "" }, signal);
  const uncertainty = fit && tick([tr("with_posterior"), " ", h("small", tr("posterior_about"))], usesFit, { onchange: (event) => ((usesFit = event.target.checked), update()) });
  const options = h("div.comparing", engineField(signal), uncertainty, fit && [outdatedNotice(signal), warningNotices(fit)]);
  function draw() {
    options.hidden = !live.about?.scenarios.length;
    const result = live.about?.scenarios.length ? comparison.result : null;
    results.classList.toggle("stale", !comparison.fresh);
    if (!isNew(result)) return;
    control?.abort();
    control = new AbortController();
    fill(results, result && comparisonParts(result, AbortSignal.any([signal, control.signal])));
  }
  live.listen(draw, signal);
  comparison.follow(draw, signal);
  return [ofModel("div", scenarioList, signal), options, jobStatus(comparison, tr("simulating"), signal), results];
}
