"""Run a space with a learned rule in place of its own, and warn where that is extrapolation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epicell._errors import InputError
from epicell._inputs.dates import days_per
from epicell._messages import Message, listing
from epicell._model import schema, tree
from epicell._model.definition import Rule
from epicell._model.tree import ONE, ZERO, Number, op
from epicell._neural.rules.collector import sample_cells
from epicell._neural.rules.features import (
    ALL,
    DECAY,
    POOLED,
    STAY,
    Examples,
    Feature,
    FeatureExpressions,
    distance_layers,
    groups_of,
    sibling_groups,
    with_definition,
)
from epicell._neural.rules.model_tree import Leaf
from epicell._neural.rules.rule import NeuralRule, groups_read_by
from epicell._neural.rules.transition_model import TransitionModel
from epicell._results.outcome import Outcome
from epicell._results.recorders.options import Probe
from epicell._results.recorders.probes import MAX_PROBED_RUNS
from epicell._space.cells import attributes_in, attributes_of_layers
from epicell._space.space import Space

_PROBED_ROWS = 600_000  # The steps of cells that are compared with the range of training,
_PROBED_CELLS = 2000  # of at least so many cells if they allow it.
_TOLERANCE = 1e-4  # For the rounding of what probes record.
_LIKE_DENSITY = 1.2  # The ratio of mean neighbours within which contacts are like a model's own.
_MAX_OUTSIDE = 0.001  # The share of them that may lie outside that range, with no warning.


class Surrogate:
    """A model whose rules have been replaced by a learned one.

    Attributes:
        space: The space to run, which has the original's cells, contacts and interventions.
        transitions: Those of the rule or, if the space lacks groups that they read, its fallback.
    """

    def __init__(self, rule: NeuralRule, space: Space) -> None:
        self.rule, self._expressions = rule, FeatureExpressions(space)
        self._original, self._place = space.definition, space.cells.document.name
        known, states = rule.metadata["states"], self._expressions.states
        if set(states) != set(known):
            message = Message("neural.other-states", known=listing(known), states=listing(states))
            raise space.cells.document.error(("states",), message)
        groups = groups_of(space)
        if distance_layers(space):
            groups += [g for g in groups_read_by(rule.transitions) if g.startswith(DECAY)]
        if (transitions := rule.transitions_for(groups)) is None:
            needed = groups_read_by([*rule.transitions, *rule.fallback])
            key = "contacts" if POOLED in needed else "impact"
            raise InputError(Message("neural.no-neighbours", self._place, key=key))
        self.transitions = transitions
        definition = replace(space.definition, rules=tuple(map(self._as_rule, transitions)))
        self._has_stay = any(STAY in model.features for model in transitions)
        if self._has_stay:
            definition = self._expressions.with_stay_counter(definition)
        self.space = with_definition(space, definition)
        read = [POOLED, *groups_read_by(transitions)]
        self._groups = [group for group in groups if sibling_groups(group, read)]
        # Many cells come before many runs, or a network's few hubs would be missed.
        n_rows = (definition.clock.steps + 1) * min(len(space.cells.existing), _PROBED_CELLS)
        self._probed_runs = int(np.clip(_PROBED_ROWS // n_rows, 1, MAX_PROBED_RUNS))
        self._replaced = [node for rule in self._original.rules for node in rule.chance_trees]
        self._replaced += self._original.impact_rates

    def probe(self, runs: int) -> Probe:
        """Return what `warnings` needs recorded: a sample of cells, in the first of some runs."""
        n_cells = _PROBED_ROWS / min(runs, self._probed_runs) / (self._original.clock.steps + 1)
        cells = sample_cells(self.space, n_cells, np.random.default_rng(0))
        nodes = self._expressions.probe_nodes(self._groups, has_stay=self._has_stay)
        return Probe(nodes, cells, self._probed_runs)

    def warnings(self, outcome: Outcome, changed: Sequence[str]) -> list[Message]:
        """Return the reasons to doubt some probed runs. `changed` names the parameters set."""
        probes = outcome["probes"][: self._probed_runs]
        examples = self._expressions.examples(self._groups, probes, probes[..., 0])
        warnings = [*self._check_model(), *self._check_states(outcome)]
        warnings += self._check_sizes(examples)
        for model in self.transitions:
            warnings += _check_ranges(model, examples)
        warnings += self._check_weights(examples)
        warnings += self._check_parameters(changed)
        return [warning.at(self._place) for warning in warnings]

    def summary(self, warnings: Sequence[str], digest: str) -> dict[str, Any]:
        """Return the entries of a result's summary that replace those of the model itself."""
        rules = [
            {"from": [model.origin], "to": {model.target: 1}, "learned": model.titles}
            for model in self.transitions
        ]
        learned = {key: self.rule.metadata[key] for key in ("model", "history")}
        learned |= {"sha256": digest, "warnings": warnings}
        return {"rules": rules, "learned": learned, "equations": [], "mathml": [], "long_steps": []}

    def _as_rule(self, model: TransitionModel) -> Rule:
        """Return a transition as a rule of the automaton."""
        expression, states = self._expressions.expression, self._expressions.states
        inputs = [
            op("min", expression(f), Number(model.longest_stay)) if f == STAY else expression(f)
            for f in model.features
        ]
        sums = [tree.joined("+", [*map(expression, counts)]) for counts in model.preconditions]
        return Rule(
            ("rules",),
            schema.Rule.model_construct(),
            Message("neural.rule-title", origin=model.origin, target=model.target),
            (states.index(model.origin),),
            (states.index(model.target),),
            (ONE,),
            tree.joined("and", [op(">", total, ZERO) for total in sums]) if sums else None,
            "probability",
            model.chance.expression(inputs),
            (),
        )

    def _check_model(self) -> Iterator[Message]:
        """Warn of another length of step, a rough rule, and interventions that have no effect."""
        metadata, clock = self.rule.metadata, self._original.clock
        step, unit, model_unit = metadata["step"], metadata["unit"], clock.calendar.unit
        days, model_days = days_per(unit), days_per(model_unit)
        needed = step * (days / model_days if days and model_days else 1)
        if not math.isclose(needed, clock.step, rel_tol=1e-6):
            of_model = {"model_step": clock.step, "model_unit": model_unit, "needed": needed}
            yield Message("neural.other-step", step=step, unit=unit, **of_model)
        if metadata.get("is_rough"):
            yield Message("neural.rule-is-rough", gap=metadata["gap"])
        if self.transitions is self.rule.fallback:
            yield Message("neural.fallback-used")
        if switches := tree.find(tree.InForce, *self._replaced):
            names = [f"'{self._original.interventions[s.intervention].name}'" for s in switches]
            yield Message("neural.interventions-ignored", names=listing(names))
        lost = {name for rule in self._original.rules for name, _ in rule.assignments}
        kept = self.space.definition
        read = attributes_in(*kept.trees_with_measures())
        if lost := lost & (read | attributes_of_layers(*kept.contacts.values())):
            yield Message("neural.sets-ignored", names=listing(sorted(lost)))

    def _check_states(self, outcome: Outcome) -> Iterator[Message]:
        """Warn of states that the runs reach, and of which the rule had no example."""
        metadata, totals = self.rule.metadata, outcome.counts[:1000, :-1].sum(axis=(0, 1))
        n_examples = dict(zip(metadata["states"], metadata["sightings"], strict=True))
        for state, total in zip(self._expressions.states, totals, strict=True):
            if total and not n_examples[state]:
                yield Message("neural.state-never-seen", state=state)

    def _check_sizes(self, examples: Examples) -> Iterator[Message]:
        """Warn of numbers of neighbours outside those of training, or where a trial failed."""
        if POOLED in examples.counts and set(groups_read_by(self.transitions)) - {ALL}:
            sizes = examples.column(Feature("size", POOLED))
            low, high = self.rule.metadata["fewest"], self.rule.metadata["most"]
            is_outside = (sizes > high * (1 + _TOLERANCE)) | (sizes < low * (1 - _TOLERANCE))
            if is_outside.sum() > _MAX_OUTSIDE * len(sizes):
                ranges = {"min": sizes.min(), "max": sizes.max(), "low": low, "high": high}
                yield Message("neural.sizes-outside", share=_percent(is_outside.mean()), **ranges)
            if doubt := self.rule.metadata.get("rough_elsewhere"):
                ratio = sizes.mean() / doubt["mean"] if len(sizes) and doubt["mean"] else 1
                if not 1 / _LIKE_DENSITY < ratio < _LIKE_DENSITY:
                    yield Message("neural.rough-elsewhere", gap=doubt["gap"])

    def _check_weights(self, examples: Examples) -> Iterator[Message]:
        """Warn of fractions of a neighbour, between which and a whole one a threshold may lie."""
        if not self.rule.metadata.get("has_whole_counts"):
            return
        for model in self.transitions:
            counts = [f for f in model.features if f.kind == "count" and f.is_local]
            values = examples.matrix([f for f in counts if not f.group.startswith(DECAY)])
            is_fraction = (np.abs(values - values.round()) > _TOLERANCE).any(axis=1)
            if not isinstance(model.chance, Leaf) and is_fraction.sum() > _MAX_OUTSIDE * len(
                values
            ):
                yield Message("neural.counts-not-whole", origin=model.origin, target=model.target)

    def _check_parameters(self, changed: Sequence[str]) -> Iterator[Message]:
        """Warn of parameters that were changed, unless they only shape the space or the start."""
        kept = [*replace(self.space.definition, impact_rates=()).trees()]
        kept += self._original.folded.values()
        effective = self._parameters_in(kept) - self._parameters_in(self._replaced)
        if ignored := [f"'{name}'" for name in dict.fromkeys(changed) if name not in effective]:
            yield Message("neural.parameters-ignored", names=listing(ignored))

    def _parameters_in(self, nodes: Sequence[tree.Node]) -> set[str]:
        """Return the parameters that some trees read, directly or through other parameters."""
        labels = {node.name for node in tree.find(tree.Parameter, *nodes)}
        for label, formula in reversed(list(self._original.formulas.items())):
            if label in labels:
                labels |= {node.name for node in tree.find(tree.Parameter, formula)}
        return {label.partition("#")[0] for label in labels}


def _check_ranges(model: TransitionModel, examples: Examples) -> Iterator[Message]:
    """Warn if a transition's inputs lay outside those of training, and name the worst."""
    examples = examples[examples.state == examples.states.index(model.origin)]
    values = model.ranged_values(examples)[examples.satisfy(model.preconditions)]
    lows, highs = model.lows, model.highs
    margin = (highs - lows) * 0.02 + _TOLERANCE
    is_outside = (values < lows - margin) | (values > highs + margin)
    is_outside[:, :-1] &= np.array([f == f.unlogged() for f in model.features], np.bool_)
    if (share := is_outside.any(axis=1).sum() / max(len(values), 1)) > _MAX_OUTSIDE:
        by_feature = is_outside[:, :-1].sum(axis=0)
        k = int(by_feature.argmax()) if by_feature.any() else -1
        title = model.features[k].title if k >= 0 else Message("neural.sum-of-counts")
        names = {"origin": model.origin, "target": model.target, "feature": title}
        column = values[:, k]
        ranges = {"min": column.min(), "max": column.max(), "low": lows[k], "high": highs[k]}
        yield Message("neural.inputs-outside", share=_percent(share), **names, **ranges)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{share:.1%}"
