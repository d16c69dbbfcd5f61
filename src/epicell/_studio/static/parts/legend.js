// What the colours of a map stand for.
import { h, swatch } from "../core/dom.js";
import { infectedPeople, statesOf } from "../core/model.js";
import { number, percent, tr } from "../core/words.js";
import { HEAT } from "./colours.js";

export const keyItem = (colour, label, value) => h("li", swatch(colour), label, value !== undefined && h("b", number(value)));

export function rampItem(colours, low, high, middle = "") {
  return h("li", low, h("i.ramp", { style: { background: `linear-gradient(90deg, ${colours})` } }, middle), high);
}

/** A map of pixels shows the share infected. Any other shows states. */
export const coloursOf = (about, pictures) => (pictures.most ? HEAT : statesOf(about).map(({ colour }) => colour));

export function stateKey(about, pictures, snapshot) {
  if (pictures.most) return [h("li", tr("share_infected")), rampItem(HEAT, percent(0), percent(pictures.most))];
  return statesOf(about).map(({ label, colour }, k) => keyItem(colour, label, pictures.counts[snapshot]?.[k]));
}

/** The snapshot with the most infected, or else the last. */
export function busiest(about, { counts }) {
  const infected = infectedPeople(about);
  const ill = counts.map((row) => row.reduce((sum, count, k) => sum + count * infected.includes(about.states[k]), 0));
  return infected.length ? ill.indexOf(Math.max(...ill)) : counts.length - 1;
}
