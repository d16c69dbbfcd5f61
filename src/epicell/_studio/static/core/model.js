// Small questions about a model, and small edits of it.
import { tr } from "./words.js";

const BUILT_IN = ["N", "t", "d", "pi", "state", "none", "id", "row", "col", "level", "file", "source", "if", "else", "and", "or", "not"];

export const listed = (value) => [value ?? []].flat().map(String);

export function stateLabel(about, state) {
  const label = about.labels[state] ?? state;
  return about.cell_devs && label === state ? tr("value", { value: state }) : label;
}

/** The states in their order, each with its name, label and colour. */
export const statesOf = (about) => about.states.map((name) => ({ name, label: stateLabel(about, name), colour: about.colours[name] }));
export const stateChoices = (about) => statesOf(about).map(({ name, label }) => [name, label]);

/** Those that pass the disease on, or null if each rule names its own. */
export const infectious = (about, data) => (data.infectious ? listed(data.infectious) : about.infected.length <= 1 ? about.infected : null);

/** The state that people enter when they are infected. */
export function firstInfected(about) {
  const entries = about.rules.filter((rule) => rule.from.some((state) => !about.infected.includes(state)));
  return entries.flatMap((rule) => Object.keys(rule.to)).find((state) => about.infected.includes(state)) ?? about.infected[0];
}

export function mentions(value, name) {
  return JSON.stringify(value ?? "").split(/[^\p{L}\p{N}_]+/u).includes(name);
}

/** Makes a name that expressions can use out of any words. */
export function identifier(words, about) {
  const bare = words.normalize("NFC").replace(/[^\p{L}\p{Nd}]+/gu, "_").replace(/^_|_$/g, "").replace(/^(?!\p{L})/u, "x");
  const taken = [...BUILT_IN, ...about.states, ...Object.keys(about.parameters)];
  for (let k = 1; ; k++) if (!taken.includes(k > 1 ? `${bare}_${k}` : bare)) return k > 1 ? `${bare}_${k}` : bare;
}

export const valueAt = (data, keys) => keys.reduce((part, key) => part?.[key], data);

/** Removes a value, with any maps or lists that it leaves empty, but for the first `kept` keys. */
export function removal(data, keys, kept = 0) {
  const isOnly = keys.length > kept + 1 && valueAt(data, keys) !== undefined && Object.keys(valueAt(data, keys.slice(0, -1))).length === 1;
  return isOnly ? removal(data, keys.slice(0, -1), kept) : { keys, remove: true };
}

/** The edits that make one map's keys those of another, where "" and undefined stand for none. */
export function differences(keys, before, after) {
  const isNone = (value) => value === undefined || value === "";
  const changed = Object.entries(after).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(before?.[key]));
  return [
    ...changed.filter(([, value]) => !isNone(value)).map(([key, value]) => ({ keys: [...keys, key], value })),
    ...changed.filter(([key, value]) => isNone(value) && before?.[key] !== undefined).map(([key]) => ({ keys: [...keys, key], remove: true })),
  ];
}

/** The edits that add a state or describe one anew. A list of states becomes a map. */
export function stateEdits(data, name, described) {
  const properties = Object.fromEntries(Object.entries(described).filter(([, value]) => value));
  if (Array.isArray(data.states)) {
    return [{ keys: ["states"], value: { ...Object.fromEntries(data.states.map((state) => [state, {}])), [name]: properties } }];
  }
  return data.states[name] ? differences(["states", name], data.states[name], described) : [{ keys: ["states", name], value: properties }];
}

/** The infected states that headlines and curves count, which are those of people. */
export const infectedPeople = (about) => about.infected.filter((state) => !about.not_people?.includes(state));
