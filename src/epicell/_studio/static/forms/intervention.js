// Add an intervention, or change one.
import { Problem } from "../core/api.js";
import { h } from "../core/dom.js";
import { draft } from "../core/draft.js";
import { differences, listed, stateChoices, stateLabel, valueAt } from "../core/model.js";
import { clock, date, editable, percent, tr } from "../core/words.js";
import { openForm } from "../parts/dialog.js";
import { field, numberBox, reveal, row, select, textBox } from "../parts/fields.js";
import { openText } from "../parts/problems.js";

const THRESHOLD = /^total\(([^,()]+)\) >= ([\d.]+)$/;
const [OWN_SCENARIO, ALWAYS] = ["new", "model"];
const isDate = (value) => /^\d{4}-\d\d-\d\d$/.test(value);

/** The factor of a change such as `beta: 0.7 * beta`. */
function factorOf(name, value) {
  const match = /^([\d.]+) \* (.+)$/.exec(value);
  return match?.[2] === name ? Number(match[1]) : undefined;
}

export function changeWords(name, value) {
  const factor = factorOf(name, value);
  return factor === undefined ? `${name} = ${value?.by ? "…" : editable(value)}` : tr("does_scale", { name, share: percent(factor, 6) });
}

export function interventionWords(about, item) {
  const [time, threshold] = [clock(about), THRESHOLD.exec(item.when)];
  const parts = [
    item.per && tr("for_each", item),
    item.at !== undefined && tr("starts_at", { moment: typeof item.at === "number" ? time.brief(item.at).toLowerCase() : isDate(item.at) ? date(item.at) : item.at }),
    item.when && (threshold ? tr("starts_count", { state: stateLabel(about, threshold[1]), count: Number(threshold[2]) }) : tr("starts_when", item)),
    ...Object.entries(item.set ?? {}).map(([name, value]) => changeWords(name, value)),
    ...[item.move ?? []].flat().map((move) => {
      const cells = { amount: move.share ?? move.count ?? "100%", from: listed(move.from).map((state) => stateLabel(about, state)).join(", ") };
      const words = move.to === undefined ? tr("does_pick", cells) : tr("does_move", { ...cells, to: stateLabel(about, move.to) });
      const changes = Object.entries(move.set ?? {}).map(([name, value]) => `${name} = ${value}`);
      return (move.where ? `${words} (${move.where})` : words) + (changes.length ? `: ${changes.join(", ")}` : "");
    }),
    item.lasts && tr("does_last", { ...time, lasts: item.lasts }),
    item.every && tr("does_repeat", { ...time, every: item.every }),
    item.until && tr("does_end", item),
  ];
  return parts.filter(Boolean).join(" · ");
}

/** What the form's boxes would hold, or null if the intervention says more than they can. */
function asFields({ at, when, lasts, every, set, move, ...rest }) {
  const [threshold, changes, share] = [THRESHOLD.exec(when), Object.entries(set ?? {}), /^([\d.]+) ?%$/.exec(move?.share)];
  const factor = changes.length === 1 ? factorOf(...changes[0]) : undefined;
  const isPlain = [isDate(at) ? 0 : at, lasts, every].every((value) => value === undefined || typeof value === "number") && !Object.keys(rest).length;
  const fitsStart = !when || (threshold && at === undefined);
  const fitsAction = move ? !set && share && !move.where && !move.set && typeof move.from === "string" : factor !== undefined;
  if (!isPlain || !fitsStart || !fitsAction) return null;
  return { ...(isDate(at) ? { on: at } : { at: at ?? 0 }), lasts, every, watched: threshold?.[1], count: threshold && Number(threshold[2]), parameter: changes[0]?.[0], factor, move, share: share && Number(share[1]) };
}

/** `keys` lead to the intervention to change. A new one goes in a scenario of its own unless the user says otherwise. */
export function interventionForm(about, { data }, keys) {
  const old = keys ? asFields(valueAt(data, keys)) : {};
  if (!old) return openText(draft.text.split("\n").findIndex((line) => line.includes(`${keys.at(-1)}:`)) + 1);
  const [time, states, parameters] = [clock(about), stateChoices(about), Object.keys(about.parameters)];
  const name = textBox(keys?.at(-1), { required: true, pattern: ".*\\S.*", maxLength: 60 });
  const homes = [[OWN_SCENARIO, tr("home_new")], [ALWAYS, tr("home_model")], ...about.scenarios.map((scenario) => [`in ${scenario}`, tr("home_scenario", { name: scenario })])];
  const home = select(homes, OWN_SCENARIO);
  const action = select([...(parameters.length ? [["set", tr("action_set")]] : []), ["move", tr("action_move")]], old.move && "move");
  const [parameter, factor] = [select(parameters.map((key) => [key, key]), old.parameter), numberBox((old.factor ?? 0.5) * 100, { least: 0 })];
  const safe = about.states.slice(1).find((state) => !about.infected.includes(state));
  const [from, to, share] = [select(states, old.move?.from), select(states, old.move?.to ?? safe ?? about.states.at(-1)), numberBox(old.share ?? 50, { least: 0, most: 100 })];
  const start = select([["at", tr("start_at")], ...(about.start ? [["on", tr("start_on")]] : []), ["when", tr("start_when")]], old.watched ? "when" : old.on && "on");
  const on = h("input", { type: "date", required: true, value: old.on ?? about.start ?? "" });
  const at = numberBox(old.at ?? Math.round(about.until / 10), { least: 0 });
  const [watched, count] = [select(states, old.watched ?? about.infected.at(-1)), numberBox(old.count ?? Math.ceil(about.cells / 100), { least: 0 })];
  const [lasts, every] = [[old.lasts, "to_the_end"], [old.every, "only_once"]].map(([value, blank]) => numberBox(value, { least: about.step, required: false, placeholder: tr(blank) }));
  const parts = {
    set: row(field(tr("parameter"), parameter), field(tr("factor"), factor), field(tr("lasts", time), lasts)),
    move: [row(field(tr("from"), from), field(tr("to"), to)), row(field(tr("share"), share), field(tr("every", time), every))],
    at: field(time.title, at),
    on: field(tr("date"), on),
    when: row(field(tr("state"), watched), field(tr("reaches"), count)),
  };
  parts.move = h("div.stack", parts.move);

  function oninput() {
    for (const [key, part] of Object.entries(parts)) reveal(part, [action.value, start.value].includes(key));
    to.setCustomValidity(from.value === to.value ? tr("same_state") : "");
  }

  function edits(now) {
    const isMove = action.value === "move";
    const item = {
      at: { at: at.read(), on: on.value }[start.value],
      when: start.value === "when" ? `total(${watched.value}) >= ${count.read()}` : undefined,
      lasts: isMove ? undefined : lasts.read(),
      every: isMove ? every.read() : old.move ? undefined : old.every,
      set: isMove ? undefined : { [parameter.value]: `${Number((factor.read() / 100).toFixed(12))} * ${parameter.value}` },
      move: isMove ? { from: from.value, to: to.value, share: `${share.read()}%` } : undefined,
    };
    if (keys) return differences(keys, valueAt(now, keys), item);
    const title = name.value.trim();
    const scenario = home.value === ALWAYS ? [] : ["scenarios", home.value === OWN_SCENARIO ? title : home.value.slice(3)];
    const place = [...scenario, "interventions", title];
    const isTaken = home.value === OWN_SCENARIO ? about.scenarios.includes(title) : Object.hasOwn(valueAt(now, place.slice(0, -1)) ?? {}, title);
    if (isTaken) throw new Problem({ key: "name_used", values: { name: title } });
    return [{ keys: place, value: item }];
  }

  const naming = !keys && [field(tr("name"), name, tr("intervention_hint")), field(tr("home"), home)];
  openForm(keys ? keys.at(-1) : tr("add_intervention"), [naming, field(tr("action"), action), parts.set, parts.move, field(tr("start"), start), parts.at, parts.on, parts.when], edits, oninput);
}
