// Forecast the cases with the neural network, which needs no model.
import { card, fill, h } from "../../core/dom.js";
import { Job } from "../../core/job.js";
import { changeDetector } from "../../core/signals.js";
import { clock, date, lang, number, tr } from "../../core/words.js";
import { Chart } from "../../parts/chart.js";
import { INK, series } from "../../parts/colours.js";
import { resultButtons } from "../../parts/downloads.js";
import { field, numberBox, row, select } from "../../parts/fields.js";
import { jobStatus, noteList, table } from "../../parts/notices.js";

export const forecasting = new Job("forecast");
export const dataName = ({ data }) => data.split("/").at(-1).replace(/\.[^.]*$/, "");

/** A table's times as a chart takes them, with their clock unless they are dates. */
export const timeline = (times) => (typeof times[0] === "string" ? [times.map(Date.parse), null] : [times, clock({ unit: tr("column_time") })]);

function forecastParts(result, signal) {
  const [chart, numbers] = [new Chart(tr("forecast"), signal), h("div")];
  const [[t, time], [ahead]] = [result.t, result.ahead].map(timeline);
  function draw(place) {
    const [observed, levels] = [result.observed[place], result.levels[place]];
    const joined = observed.at(-1) === null ? { t: ahead, levels } : { t: [t.at(-1), ...ahead], levels: levels.map((quantile) => [observed.at(-1), ...quantile]) };
    chart.show({ time, curves: [{ label: tr("reported"), colour: INK, t, line: observed, dots: observed }, { label: tr("forecast"), colour: series(1), ...joined }] });
    const rows = ahead.map((when, k) => [time ? number(when, 9) : date(when), h("b", number(levels[2][k])), tr("span", { low: levels[0][k], high: levels[4][k] })]);
    fill(numbers, table([tr("column_time"), tr("median"), tr("range_90")], rows));
  }
  const places = select(result.places.map((name, k) => [String(k), name]), "0", { onchange: () => draw(places.value) });
  draw(0);
  const prose = result.sentences[lang].map((text) => h("p", text));
  return [result.places.length > 1 && field(tr("column_location"), places), chart.element, numbers, h("details", h("summary", tr("in_words")), prose), noteList(result.notes), resultButtons(result, "forecast", dataName(result.request))];
}

export function forecastCard(dataset, signal) {
  const horizon = numberBox(forecasting.result?.request.horizon ?? 4, { least: 1, most: dataset.facts.unit === "day" ? 56 : 26, isWhole: true });
  const units = dataset.facts.unit ? clock(dataset.facts).units : tr("steps");
  const onsubmit = (event) => (event.preventDefault(), forecasting.start({ ...dataset.request, horizon: horizon.read(), seed: 0, keep: true }));
  const [results, isNew] = [h("div.stack"), changeDetector()];
  forecasting.follow(() => isNew(forecasting.fresh) && fill(results, forecasting.fresh && forecastParts(forecasting.fresh, signal)), signal);
  const form = h("form", { onsubmit }, row(field(tr("horizon", { units }), horizon), h("button.main", tr("forecast_now"))));
  return card(tr("forecast"), h("p.caption", tr("forecast_about")), form, jobStatus(forecasting, tr("forecasting"), signal, { canRetry: false }), results);
}
