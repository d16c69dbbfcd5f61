"""Learn a rule from the states of cells."""

import functools
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from epicell import _neural
from epicell._api import options
from epicell._api.cases import Data, open_table
from epicell._api.loading import ModelSource, load_rules
from epicell._api.networks import Trained
from epicell._api.observing import refuse_walks_in
from epicell._api.rule_model import RuleModel
from epicell._engines.base import refuse
from epicell._engines.progress import Progress, report_share
from epicell._errors import InputError
from epicell._messages import Message, listing, option
from epicell._messages.translation import as_message
from epicell._neural.rules.collector import ExampleCollector
from epicell._neural.rules.features import (
    ALL,
    DECAY,
    DEGREE,
    LAYER,
    POOLED,
    Examples,
)
from epicell._neural.rules.rule import NeuralRule, groups_read_by, learn_rule
from epicell._neural.rules.snapshots import read_history
from epicell._neural.rules.trial import gap_on_other_contacts, gap_on_own_contacts
from epicell._report.language import Localizer

Counts = Mapping[str, float]

_MAX_TABLED = 12
"""The most neighbours for which a description lists a chance."""
_MAX_FORMULA = 500
"""The longest formula that a description shows, in characters."""
_FEW_EVENTS = 100
"""A chance that rests on fewer transitions than this has an error of over 10%."""


class LearnedRule(Trained):
    """Each cell's chances of changing state, made by `learn`, for `simulate(learned=...)`.

    Example:
        >>> rule = epicell.learn("sis")  # doctest: +SKIP
        >>> result = epicell.simulate("sis", learned=rule)  # doctest: +SKIP
    """

    __module__ = "epicell"
    _kind = "rule"

    @functools.cached_property
    def _rule(self) -> NeuralRule:
        return NeuralRule.from_stored(self._stored)

    @property
    def notes(self) -> list[str]:
        """The reasons to doubt it.

        Example:
            >>> doubts = [epicell.translate(note, "es") for note in rule.notes]
        """
        return list(map(as_message, self._rule.metadata["notes"]))

    def chances(
        self, state: str, neighbours: Counts | Mapping[str | float, Counts], *, stay: int = 0
    ) -> dict[str, float]:
        """Ask it what becomes of one cell in one step.

        Args:
            state: The cell's state.
            neighbours: Their counts by state, as {"S": 6, "I": 2}. It may hold such counts by a
                layer's name, or by an impact degree, where degree 0 includes the cell itself, or by
                distance if the rule learnt from those. The whole population is taken to be like
                them.
            stay: The steps that the cell has been in its state.

        Returns:
            The chance of each next state.

        Example:
            >>> 0 < rule.chances("S", {"S": 6, "I": 2})["I"] < 1
            True
        """
        states, counts = self._rule.metadata["states"], self._group_counts(state, neighbours)
        if (transitions := self._rule.transitions_for([*counts], state)) is None:
            groups = listing(groups_read_by(self._rule.transitions))
            raise InputError(Message("api.chances-need-groups", "chances", groups=groups))
        example = Examples(states, np.zeros(1), np.array([stay]), counts, np.zeros(1))
        chances, remaining = dict.fromkeys(states, 0.0), 1.0
        for transition in transitions:
            chances[transition.target] = remaining * float(transition.probabilities(example)[0])
            remaining -= chances[transition.target]
        return chances | {state: remaining}

    def _group_counts(self, state: str, neighbours: Any) -> dict[str, Any]:
        """Check the arguments of `chances`, and return a row of counts for each group of cells."""
        states = self._rule.metadata["states"]
        if not _are_counts(neighbours):
            raise InputError(Message("api.chances-need-counts", "chances"))
        groups: dict[str, Any] = {
            f"{LAYER if isinstance(key, str) else DEGREE}{key}": value
            for key, value in neighbours.items()
            if isinstance(value, Mapping)
        }
        pooled = {key: value for key, value in neighbours.items() if not isinstance(value, Mapping)}
        groups |= {POOLED: pooled} if pooled or not groups else {}
        for name in (state, *(name for by_state in groups.values() for name in by_state)):
            options.check_name(name, states, "api.not-a-state", "chances")
        counts = {
            key: np.array([[by_state.get(name, 0) for name in states]], float)
            for key, by_state in groups.items()
        }
        everyone = counts.get(POOLED, np.sum([*counts.values()], axis=0))
        counts[ALL] = everyone / (everyone.sum() or 1)
        decays = [g for g in groups_read_by(self._rule.transitions) if g.startswith(DECAY)]
        distances = [key for key in neighbours if not isinstance(key, str)]
        for group in decays if distances else ():
            reach = float(group.removeprefix(DECAY))
            counts[group] = np.sum(
                [np.exp(-d / reach) * counts[f"{DEGREE}{d}"] for d in distances], axis=0
            )
        if any(key.startswith((LAYER, DECAY)) for key in counts):
            counts[POOLED] = everyone
        return counts

    def to_dict(self) -> dict[str, Any]:
        """Sum it up as plain data.

        Returns:
            What it saw, and under `changes` what each transition depends on.

        Example:
            >>> list(rule.to_dict()["changes"][0])
            ['from', 'to', 'seen', 'reads', 'chances', 'formula']
        """
        changes = [
            {
                "from": transition.origin,
                "to": transition.target,
                "seen": transition.n_events,
                "reads": transition.titles,
                "chances": self._table(transition.origin, transition.target),
                "formula": transition.formula,
            }
            for transition in self._rule.transitions
        ]
        metadata = {key: value for key, value in super().to_dict().items() if key != "pooled"}
        return metadata | {"changes": changes}

    def _table(self, origin: str, target: str) -> list[float] | None:
        """Return the chance, or that with each count from 0, if the state reads no other."""
        tried = [transition for transition in self._rule.transitions if transition.origin == origin]
        tried = tried[: [transition.target for transition in tried].index(target) + 1]
        if not (last := tried[-1]).reads:
            return [float(last.chance(np.zeros((1, 0)))[0])]
        features = {feature for transition in tried for feature in transition.reads}
        kind, group, state = features.pop()
        if features or (kind, group) != ("count", POOLED) or last.lows[0] > 1:
            return None
        most = min(int(last.highs[0] or self._rule.metadata["most"]), _MAX_TABLED)
        return [self.chances(origin, {state: k})[target] for k in range(most + 1)]

    def describe(self, *, lang: str = "en") -> str:
        """Say what was learnt.

        Args:
            lang: "en" or "es".

        Returns:
            A line for each transition, between some sentences.

        Example:
            >>> "S -> I" in rule.describe()
            True
        """
        facts, l10n = self.to_dict(), Localizer(lang)
        key = "learned-from-history" if facts["history"] else "learned-from-model"
        source = facts["history"] or facts["model"]
        texts = [l10n(key, source=source, sightings=sum(facts["sightings"]))]
        if layout := facts.get("layout"):
            texts.insert(0, l10n(f"learned-{layout}", step=facts["step"]))
        for change in facts["changes"]:
            chances = "; ".join(map(l10n.number, change["chances"] or ()))
            form = "reads" if not chances else "table" if change["reads"] else "steady"
            if form == "reads" and 0 < len(change["formula"] or "") <= _MAX_FORMULA:
                text = l10n("learned-formula", formula=change["formula"])
            else:
                text = l10n(f"learned-{form}", reads=", ".join(change["reads"]), chances=chances)
            texts.append(f"  {change['from']} -> {change['to']}: {text}")
        if facts["gap"] is not None:
            texts.append(l10n("learned-gap", share=l10n.percent(facts["gap"])))
        return "\n".join([*texts, l10n("learned-next")])

    def __repr__(self) -> str:
        pairs = (f"{change.origin} -> {change.target}" for change in self._rule.transitions)
        return f"<epicell.LearnedRule: {', '.join(pairs)}>"


def _are_counts(given: Any) -> bool:
    return isinstance(given, Mapping) and all(
        float(value) >= 0 if isinstance(value, numbers.Real) else _are_counts(value)
        for value in given.values()
    )


def learn(
    model: ModelSource,
    *,
    history: Data | None = None,
    layout: str | None = None,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    progress: Progress | None = None,
) -> LearnedRule:
    """Learn how cells change, from their states and contacts alone.

    Args:
        model: Gives the states and the contacts, and with no `history` the runs to learn from.
        history: A file or a DataFrame of id, t and state, with a column run for several outbreaks.
        layout: Whether that is "snapshots" or a "log" of changes. By default it is guessed.
        runs: How many whole runs to learn from, besides many short ones from random states.
        seed, threads, workers, scheduler, set, scenario, until, step, progress: As for `simulate`.

    Returns:
        The rule, which `simulate` takes as `learned`.

    Example:
        >>> rule = epicell.learn("sis", seed=1)  # doctest: +SKIP
        >>> rule.chances("S", {"S": 6, "I": 2})  # doctest: +SKIP
    """
    _neural.require("learn")
    loaded = load_rules(model, "learn")
    variant = loaded._variant(scenario=scenario, set=set, until=until, step=step)
    if history is None:  # A history takes the place of the model's rules.
        refuse_walks_in(variant, "'learn'")
    variant._roster.require_listable()
    seed = options.seed_or_fresh(seed)
    with options.executor(threads, workers, scheduler) as executor:
        collector = ExampleCollector(variant._space, seed, executor)
        examples, rewired, metadata, notes = _collect(variant, collector, history, layout, runs)
        if (examples.state == examples.next_state).all():
            raise InputError(Message("api.nothing-to-learn", variant._origin.name))
        teach = functools.partial(learn_rule, examples, metadata=metadata, seed=seed)
        rule = teach(rewired, progress=lambda done: report_share(progress, 0.8 * done))
        gap = gap_on_own_contacts(rule, collector) if history is None else None
        if rewired and gap and gap.is_wide:
            # What a rule cannot see, such as the side that a neighbour is on, may go with what it
            # can see on the model's own contacts alone.
            narrow = teach(None, progress=lambda done: report_share(progress, 0.8 + 0.15 * done))
            narrow_gap = gap_on_own_contacts(narrow, collector)
            if narrow_gap.share < gap.share - gap.noise / 2:
                rule, gap = narrow, narrow_gap
        doubt = _doubt_elsewhere(rule, collector) if rewired else None
    source = metadata["history"] or variant._origin.name
    notes = [*variant.notes, *notes, *collector.notes]
    for change in rule.transitions:
        if change.n_events < _FEW_EVENTS:
            pair = {"origin": change.origin, "target": change.target}
            notes.append(Message("api.rare-transition", source, **pair, times=change.n_events))
    if gap and gap.is_wide:
        notes.append(Message("api.learned-rule-misses", source, gap=gap.share))
    if doubt:
        notes.append(Message("neural.rough-elsewhere", source, gap=doubt["gap"]))
    report_share(progress, 1)
    metadata = {**rule.metadata, "gap": gap and gap.share, "is_rough": bool(gap and gap.is_wide)}
    metadata |= {"rough_elsewhere": doubt, "notes": [*dict.fromkeys(notes)]}
    return LearnedRule(NeuralRule(rule.transitions, rule.fallback, metadata).to_stored())


def _collect(
    model: RuleModel,
    collector: ExampleCollector,
    history: Data,
    layout: str | None,
    runs: int | None,
) -> tuple[Examples, Examples | None, dict[str, Any], list[str]]:
    """Return the examples in a history or in runs, where they came from, and any warnings."""
    space, clock = model._space, model._space.definition.clock
    metadata: dict[str, Any] = {"model": model.name, "history": None, "seed": collector.seed}
    metadata |= {"gap": None, "step": clock.step, "unit": clock.calendar.unit}
    if history is not None:
        refuse(option("history"), runs=runs)
        layout = layout and options.one_of(option("layout"), layout, ("snapshots", "log"))
        snapshots = read_history(open_table(history, "history")[0], space, layout)
        metadata |= {"history": snapshots.name, "step": snapshots.step, "layout": snapshots.layout}
        return collector.from_snapshots(snapshots), None, metadata, snapshots.notes
    if not space.definition.rules or not clock.steps:
        key = "rules" if clock.steps else "until"
        raise model._document.error((key,), Message("api.nothing-happens", key=key))
    refuse(Message("api.simulated-runs"), layout=layout)
    runs = runs if runs is None else options.integer("runs", runs, 1, 100_000)
    return *collector.from_simulations(runs), metadata, []


def _doubt_elsewhere(rule: NeuralRule, collector: ExampleCollector) -> dict[str, float] | None:
    """If the rule misses on other contacts, return its `gap` and the model's `mean` neighbours."""
    if (gap := gap_on_other_contacts(rule, collector)) and gap.is_wide:
        return {"gap": gap.share, "mean": collector.mean_neighbours()}
    return None
