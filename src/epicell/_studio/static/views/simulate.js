// The main view: sliders, the map of the first run, and the curves of all the runs.
import { wording } from "../core/api.js";
import { card, fill, h } from "../core/dom.js";
import { draft } from "../core/draft.js";
import { Job } from "../core/job.js";
import { live } from "../core/live.js";
import { stateLabel, statesOf } from "../core/model.js";
import { watcher } from "../core/signals.js";
import { clock, number, say } from "../core/words.js";
import { Chart } from "../parts/chart.js";
import { tick } from "../parts/fields.js";
import { figure, findings, jobStatus, noteList, progressBar } from "../parts/notices.js";
import { nearest } from "../parts/player.js";
import { settingsPanel } from "./simulate/settings.js";
import { slidersPanel } from "./simulate/sliders.js";
import { Stage } from "./simulate/stage.js";

const spread = new Job("spread");
let showsEquations = false;

function headlines({ measures, runs }, about) {
  const range = ([low, , high]) => runs > 1 && say("nine_in_ten", { low, high });
  const isRising = measures.peak_time[1] >= about.until && about.until > 0;
  return [
    figure(say("infections"), number(measures.infections[1]), range(measures.infections)),
    figure(say("peak"), number(measures.peak[1]), range(measures.peak)),
    figure(say("peak_time"), isRising ? say("not_yet") : clock(about).brief(Number(measures.peak_time[1].toPrecision(4))), !isRising && range(measures.peak_time)),
  ];
}

/** A Cell-DEVS model's times and states may differ with the runs, so the bands are a curve apart. */
function curves({ about, t, counts }, all) {
  const isAlike = all?.t.length === t.length && all.t.at(-1) === t.at(-1);
  return statesOf(about).map(({ name, label, colour }, k) => {
    const place = all?.states.indexOf(name) ?? -1;
    const at = (values) => (isAlike && t.length < 600 ? values : t.map((time) => values[nearest(all.t, time)]));
    const levels = place >= 0 && all.runs > 1 ? all.levels[place].map(at) : undefined;
    return { label, colour, t, line: counts[k], levels, dashed: all?.equations && at(all.equations[place]) };
  });
}

function longSteps(about) {
  const note = ({ state, mean_in_steps: stepped, mean_continuous: smooth }) => ({ text: say("long_step", { ...clock(about), state: stateLabel(about, state), stepped, smooth }) });
  return about?.engine === "automaton" ? about.long_steps.map(note) : [];
}

export function simulateView(signal) {
  const stage = new Stage(signal, (t) => chart.point(t));
  const chart = new Chart(say("curves"), signal, (t) => live.preview.pictures && stage.player.seek(nearest(stage.player.times, t)));
  const [numbers, caption, told, notes] = [h("div.figures"), h("p.caption"), h("div.findings"), h("div")];
  const update = spread.track(() => ({ runs: draft.runs, equations: showsEquations && !draft.isCellDevs }), signal, 200);
  const equations = !draft.isCellDevs && tick(say("show_equations"), showsEquations, { onchange: (event) => ((showsEquations = event.target.checked), update()) });
  const [isNewCurve, isNewAnswer, isNewNote] = [watcher(), watcher(), watcher()];
  const solving = progressBar(say("calculating"), () => live.cancel());
  const results = h("div.results", stage.inspector, numbers, card([say("curves"), equations], chart.element, caption, solving, jobStatus(spread, say("simulating"), signal)), notes, told);

  function draw() {
    const [{ preview }, all, last] = [live, spread.fresh, spread.result];
    const doubts = [...live.notes, ...longSteps(live.about)];
    if (isNewNote(JSON.stringify(doubts))) fill(notes, noteList(doubts));
    stage.element.hidden = live.about?.engine === "ode";
    solving.show(stage.element.hidden && !live.isCurrent, live.progress);
    results.classList.toggle("failed", Boolean(live.problem));
    for (const part of [numbers, told]) part.classList.toggle("stale", !all);
    if (preview && isNewCurve(preview, all)) {
      const marks = Object.entries(preview.about.interventions).filter(([, own]) => own.starts).map(([name, own]) => [name, own.starts]);
      chart.show({ curves: curves(preview, all), time: clock(preview.about), marks });
      const isSolved = !preview.pictures;
      const parts = [say(isSolved ? "curves_solved" : "curves_line"), !isSolved && draft.runs > 1 && say("curves_bands", draft), all?.equations && say("curves_dashed"), all?.no_equations && wording(all.no_equations)];
      if (equations) equations.hidden = isSolved;
      caption.textContent = parts.filter(Boolean).join(" ");
    }
    if (preview && isNewAnswer(last, Boolean(preview))) {
      const blank = preview.about.infected.length > 0 && ["infections", "peak", "peak_time"].map((name) => figure(say(name), "…"));
      fill(numbers, last?.measures ? headlines(last, preview.about) : blank);
      fill(told, last && card(say("findings"), findings(last)));
    }
  }
  live.listen(draw, signal);
  spread.follow(draw, signal);
  return [h("aside", slidersPanel(signal), settingsPanel(signal)), stage.element, results];
}
