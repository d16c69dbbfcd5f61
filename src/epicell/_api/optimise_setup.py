"""Check what `optimise` is asked: the variables, the goal and the chance."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epicell._analysis.fitting.priors import Prior
from epicell._analysis.optimisation.goals import Goal, read_conditions, read_formula
from epicell._analysis.optimisation.plans import POPULATION
from epicell._analysis.optimisation.variables import Choices, Interval, Variable, Variables
from epicell._analysis.sweep import Range
from epicell._analysis.user_measures import omitted_measures
from epicell._api.rule_model import RuleModel
from epicell._api.sweep_points import interval_or_whole, listed_values
from epicell._engines.base import Engine
from epicell._errors import InputError
from epicell._inputs.numbers import parse_number
from epicell._messages import Message, option
from epicell._model.measures import built_in_measures
from epicell._model.syntax import names_in
from epicell._space.model_family import ModelFamily
from epicell._space.space import Space

if TYPE_CHECKING:
    from epicell._api.posterior import Posterior

_MAX_VARIABLES = 10
_MAX_CHANCE = 0.999
_EXACT_DIGITS, _NOISY_DIGITS = 4, 3
"""The significant digits of a plan's values: with no chance in the model, and with it."""


def read_objective(given: Mapping[str, object]) -> tuple[str, bool]:
    """Return the formula of the one argument that has any, and whether it is to be greatest."""
    named = {name: str(text) for name, text in given.items() if text is not None}
    if len(named) != 1:
        raise InputError(Message("decisions.one-objective"))
    ((name, text),) = named.items()
    return text, name.startswith("max")


def read_chance(given: object) -> float | None:
    """Read 90%, 0.9 or 90."""
    if given is None:
        return None
    text = str(given).strip()
    number = parse_number(text.removesuffix("%").strip().replace(",", "."))
    if number is not None and (text.endswith("%") or number > 1):
        number = round(number / 100, 12)
    if number is None or not 0 < number <= _MAX_CHANCE:
        raise InputError(Message("decisions.bad-chance", option("chance"), text=text))
    return number


def condition_texts(given: object) -> list[str]:
    """Return `such_that` as a list."""
    if given is None or isinstance(given, str):
        return [] if given is None else [given]
    if not isinstance(given, Sequence) or not all(isinstance(text, str) for text in given):
        raise InputError(Message("decisions.not-an-inequality", option("such_that"), text=given))
    return list(given)


def read_variables(model: RuleModel, vary: Mapping[str, str], is_noisy: bool) -> Variables:
    """Read each parameter's range or list."""
    if not 1 <= len(vary) <= _MAX_VARIABLES:
        sizes = {"given": len(vary), "most": _MAX_VARIABLES}
        raise InputError(Message("decisions.variable-count", option("vary"), **sizes))
    digits = _NOISY_DIGITS if is_noisy else _EXACT_DIGITS
    return Variables({name: _variable(model, name, text, digits) for name, text in vary.items()})


def _variable(model: RuleModel, name: str, text: str, digits: int) -> Variable:
    if "(" in text:
        raise InputError(Message("decisions.no-prior", option("vary", name)))
    is_interval = text.count(":") == 1
    values: Range = (
        interval_or_whole(model, name, text) if is_interval else listed_values(name, text)
    )
    if isinstance(values, Prior):
        return Interval(values.low, values.high, digits)
    return Choices(values if isinstance(values, range) else sorted(set(values)))


def plan_family(
    model: RuleModel, variables: Variables, posterior: "Posterior | None"
) -> ModelFamily:
    """Return the model under any plan. A posterior's samples lie beneath its other changes."""
    middle = variables.plans_at(np.full((1, len(variables)), 0.5))[0]
    plan = dict(zip(variables, middle.tolist(), strict=True))
    if posterior is None:
        return model._family(plan)
    if both := [name for name in variables if name in posterior.names]:
        raise InputError(Message("decisions.varied-and-fitted", option("vary", both[0])))

    def build(values: Mapping[str, float]) -> Space:
        fitted = model._with_numbers({name: values[name] for name in posterior.names}, beneath=True)
        return fitted._with_numbers({name: values[name] for name in plan})._space

    labels = {name: name for name in plan}
    labels |= model._family(posterior.typical, beneath=True)._labels
    return ModelFamily(build, plan | posterior.typical, labels)


def read_goal(
    engine: Engine,
    family: ModelFamily,
    objective: tuple[str, bool],
    conditions: list[str],
    chance: float | None,
) -> Goal:
    """Read the formulas, which may name the measures, the parameters that are numbers, and N."""
    definition, (text, is_maximised) = family.base.definition, objective
    measures = built_in_measures(state.name for state in definition.states)
    measures += [measure.name for measure in definition.measures]
    parameters = [name for name in definition.parameters if name in definition.values]
    known, changing = [*measures, *parameters, POPULATION], {*measures, *family.varying}
    place = option("maximise" if is_maximised else "minimise")
    formula = read_formula(text, known, place)
    if changing.isdisjoint(names_in(formula)):
        raise InputError(Message("decisions.never-changes", place, text=text))
    read = [c for t in conditions for c in read_conditions(t, known, changing, option("such_that"))]
    goal = Goal(formula, is_maximised, read, chance)
    for name, note in omitted_measures(engine).items():
        if name in goal.names:
            raise InputError(Message("decisions.measure-omitted", note=note))
    return goal


def run_counts(runs: int | None, fresh_runs: int | None, chance: float | None) -> tuple[int, int]:
    """Return the runs of the search and of the confirmation, so that both can see a rare miss."""
    enough = math.ceil(round(20 / (1 - chance), 6)) if chance and chance > 0.9 else 200
    runs = runs or enough
    fresh_runs = fresh_runs or max(5 * runs, enough)
    if chance and chance**fresh_runs > 0.025:  # Even with no miss, the interval would reach lower.
        least = math.ceil(math.log(0.025) / math.log(chance))
        raise InputError(Message("decisions.too-few-fresh", option("fresh_runs"), least=least))
    return runs, fresh_runs
