// Drop in a file of cases, and see how it was read.
import { randomName, upload } from "../core/api.js";
import { button, card, fill, h } from "../core/dom.js";
import { Job } from "../core/job.js";
import { changeDetector } from "../core/signals.js";
import { date, lang, number, tr } from "../core/words.js";
import { Chart } from "../parts/chart.js";
import { series } from "../parts/colours.js";
import { field, filePicker, select, takeDrops, textBox } from "../parts/fields.js";
import { attempt, findings, jobStatus, noteList, table } from "../parts/notices.js";
import { fitCard, fitting } from "./data/fit.js";
import { forecastCard, forecasting, timeline } from "./data/forecast.js";

const CHOICES = { layout: ["long", "wide", "across", "matrix", "list"], date_order: ["day-first", "month-first", "as-stored"], decimal: [".", ","], weeks: ["cdc", "iso"], gaps: ["zero", "missing", "carried"], dash: ["zero", "missing"], cumulative: ["true", "false"], repeats: ["sum", "last"], every: ["week", "month"] };
const TYPED = ["time", "location", "value", "where", "year", "sheet", "totals", "as_of", "reported"];
const cases = new Job("cases");
/** `answered` holds the options of the readings that were chosen. What is typed later overrules it. */
let [data, typed, answered] = [null, {}, {}];

function reading() {
  const given = Object.fromEntries(Object.entries(typed).filter(([, value]) => value));
  const where = {};
  for (const text of given.where?.split(";") ?? []) {
    const at = text.indexOf("=");
    (where[text.slice(0, Math.max(at, 0)).trim()] ??= []).push(text.slice(at + 1).trim());
  }
  const parsed = { ...(given.year && { year: Number(given.year) || 0 }), ...(given.cumulative && { cumulative: given.cumulative === "true" }) };
  return { ...given, ...parsed, ...answered, where: { ...where, ...answered.where } };
}

function read({ keepsResults = false } = {}) {
  if (!keepsResults) for (const job of [cases, fitting, forecasting]) job.drop({ keepsResult: false });
  cases.start({ data, reading: reading() }, lang);
}

/** Each option shows its name in Python, since that is what epicell's messages call it. */
function optionsPanel() {
  const onchange = (name) => (event) => ((typed[name] = event.target.value.trim()), delete answered[name], read());
  const fields = Object.fromEntries([...TYPED, ...Object.keys(CHOICES)].map((name) => {
    const choices = CHOICES[name]?.map((choice) => [choice, tr(`choice_${choice}`)]);
    const control = choices ? select([["", tr("automatic")], ...choices], typed[name], { onchange: onchange(name) }) : textBox(typed[name], { placeholder: tr(name === "where" ? "where_blank" : "automatic"), onchange: onchange(name) });
    return [name, field(tr(`read_${name}`), control, name)];
  }));
  const panel = h("details.reading", h("summary", tr("read_otherwise")), h("div.columns", Object.values(fields)));
  panel.point = (problem) => {
    for (const [name, element] of Object.entries(fields)) element.classList.toggle("asked", Boolean(problem?.options?.includes(name)));
    panel.open ||= Boolean(panel.querySelector(".asked"));
  };
  return panel;
}

/** A reading's options in the words of the form, such as "Column of counts: flu". */
function answerText(options) {
  const worded = ([name, value]) => {
    if (name === "where") return Object.entries(value).filter(([column]) => column).map(([column, labels]) => `${column}: ${[labels].flat().join(" + ")}`);
    return `${tr(`read_${name}`)}: ${CHOICES[name] ? tr(`choice_${value}`) : [value].flat().join(" + ")}`;
  };
  return Object.entries(options).flatMap(worded).join("; ") || tr("automatic");
}

function readingButtons({ readings }) {
  const hasSpans = new Set(readings.map(({ first, last }) => `${first} ${last}`)).size > 1;
  const when = (time) => (typeof time === "string" ? date(time) : number(time, 9));
  return h("div.answers", readings.map(({ options, total, first, last, is_taken: isTaken }) => {
    const choose = () => ((answered = { ...answered, ...options, where: { ...answered.where, ...options.where } }), read());
    const details = [total !== null && tr("answer_total", { total: number(total, 12) }), hasSpans && `${when(first)} – ${when(last)}`, isTaken && tr("answer_taken")];
    return button(`${answerText(options)} (${details.filter(Boolean).join(", ")})`, choose, { kind: "small", "aria-pressed": String(isTaken) });
  }));
}

function forgetButton() {
  const { where = {}, ...others } = answered;
  const text = answerText({ ...others, where });
  return Object.keys({ ...where, ...others }).length > 0 && h("p.caption", tr("answered", { answers: text }), " ", button(tr("forget_answers"), () => ((answered = {}), read()), { kind: "small" }));
}

function readingParts(dataset, signal) {
  const chart = new Chart(tr("reported"), signal);
  const [t, time] = timeline(dataset.t);
  chart.show({ time, curves: dataset.counts.map((line, k) => ({ label: dataset.places[k], colour: series(k + 1), t, line, dots: t.length < 120 ? line : undefined })) });
  const rows = dataset.rows.map(([when, place, value]) => [dataset.is_dated ? date(when) : number(when, 9), place, value === null ? tr("missing") : number(value, 9)]);
  const first = h("details", h("summary", tr("first_rows")), table(["time", "location", "value"].map((name) => tr(`column_${name}`)), rows));
  // The sentences end with a heading, and the reasons as a list under it.
  const [sentences, split] = [findings(dataset), dataset.sentences[lang].findIndex((text) => text.startsWith("- "))];
  const reasons = h("details", h("summary", dataset.sentences[lang][split - 1]), h("ul.reasons", dataset.sentences[lang].slice(split).map((text) => h("li", text.slice(2)))));
  const questions = dataset.questions.map((question) => h("div.notice.warning", h("p", question.text), readingButtons(question)));
  return h("div.halves", h("div.stack", h("div", sentences.slice(0, split - 1)), questions, noteList(dataset.notes, true), reasons, first), h("div", chart.element, dataset.facts.locations > dataset.counts.length && h("p.caption", tr("largest_places", { count: dataset.counts.length }))));
}

export function dataView(signal) {
  const [holder, asking, next, options, isNew] = [h("div"), h("div.stack"), h("div.halves"), h("div"), changeDetector()];
  async function take([file]) {
    const folder = `upload/${randomName()}`;
    if (!(await attempt(upload(folder, file)))) return;
    [data, typed, answered] = [`${folder}/${file.name}`, {}, {}];
    fill(options, optionsPanel());
    read();
  }
  const [name, picker] = [h("b"), filePicker(tr("choose_cases"), take, { multiple: false })];
  const zone = h("div.drop", name, picker, h("small", tr("cases_about")));
  const understood = card(tr("how_read"), jobStatus(cases, tr("calculating"), signal), asking, holder, options);
  takeDrops(zone, take, signal);
  fill(options, optionsPanel());
  if (data && cases.key !== lang) read({ keepsResults: true });
  cases.follow(() => {
    const dataset = cases.fresh;
    name.textContent = data ? data.split("/").at(-1) : tr("drop_cases");
    zone.classList.toggle("large", !data);
    understood.hidden = !data;
    options.firstChild.point(cases.problem);
    fill(asking, cases.problem?.question && readingButtons(cases.problem.question), forgetButton());
    if (!isNew(dataset)) return;
    fill(holder, dataset && readingParts(dataset, signal));
    fill(next, dataset && [fitCard(dataset, signal), forecastCard(dataset, signal)]);
  }, signal);
  return [zone, understood, next];
}
