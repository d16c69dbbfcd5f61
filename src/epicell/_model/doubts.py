"""Warnings about the parts of a valid model that probably do not do what was meant."""

import re
from collections.abc import Iterator, Mapping

from epicell._errors import suggest
from epicell._model import schema, tree
from epicell._model.definition import Definition, Intervention
from epicell._model.document import Keys
from epicell._model.reach import names_in_effect
from epicell._model.scope import Scope
from epicell._model.uncounted import uncounted_states

_Doubts = Iterator[tuple[Keys, str]]


def doubts(scope: Scope, definition: Definition) -> list[str]:
    """Return the warnings, each with its place."""
    found = [*_unused(scope, definition), *_rules(scope, definition), *_unread(scope, definition)]
    for plan in definition.interventions:
        found += [
            (plan.keys, f"intervention '{plan.name}' {text}") for text in _plan(plan, definition)
        ]
    for state in uncounted_states(definition):
        text = (
            f"contagion leads to '{definition.states[state].name}', which is not in 'infected', so "
            "the infections, the peak and R0 leave it out. Add it there if it carries the disease."
        )
        found.append((("infected",), text))
    return [f"{scope.document.place(keys)}: {text}" for keys, text in found]


def _unread(scope: Scope, definition: Definition) -> _Doubts:
    """Find the parameters that scenarios and interventions set, but that reach no rule."""
    spec = scope.spec
    if not spec.scenarios and not any(plan.set for plan in spec.interventions.values()):
        return
    added = {name: _names_added_by(scenario) for name, scenario in spec.scenarios.items()}
    during = names_in_effect(scope, definition, set().union(*added.values()))[1]
    yield from _unread_by_interventions((), spec.interventions, during)
    for name, scenario in spec.scenarios.items():
        keys, (at_all, during) = (
            ("scenarios", name),
            names_in_effect(scope, definition, added[name]),
        )
        yield from _unread_by_interventions(keys, scenario.interventions, during)
        for parameter in (p for p in scenario.parameters if p not in at_all):
            yield (
                (*keys, "parameters", parameter),
                f"scenario '{name}' sets '{parameter}', which no rule reads. That changes nothing.",
            )


def _unread_by_interventions(
    keys: Keys, plans: Mapping[str, schema.Intervention], read: set[str]
) -> _Doubts:
    for name, plan in plans.items():
        for parameter in (p for p in plan.set if p not in read):
            yield (
                (*keys, "interventions", name, "set", parameter),
                f"intervention '{name}' sets '{parameter}', which no rule reads as the run goes. "
                "That changes nothing.",
            )


def _names_added_by(scenario: schema.Scenario) -> set[str]:
    """Return the words in a scenario's expressions, but not a parameter's in its own new value."""

    def words(value: object) -> set[str]:
        return set(re.findall(r"\w+", repr(value)))

    found, settings = set[str](), list(scenario.parameters.items())
    for plan in scenario.interventions.values():
        found |= words(plan.model_dump(exclude_defaults=True, exclude={"set"}))
        settings += plan.set.items()
    for name, value in settings:
        found |= words(value.model_dump(exclude_defaults=True)) - {name}
    return found


def _unused(scope: Scope, definition: Definition) -> _Doubts:
    spec = scope.spec
    elsewhere = set(re.findall(r"\w+", repr(_scenario_expressions(spec))))
    used = {*scope.resolved, *elsewhere}
    for name in spec.parameters:
        scope.lookup(name)
        if name not in used:
            yield ("parameters", name), f"parameter '{name}' is unused."
    trees = list(definition.trees())
    layers = {name for node in tree.find(tree.Contacts, *trees) for name in node.layers} | elsewhere
    layers |= (
        {*(spec.impact.degrees.layers or [spec.impact.degrees.hops or ""])}
        if spec.impact
        else set()
    )
    for name in spec.contacts:
        if layers - elsewhere and name not in layers and not tree.find(tree.At, *trees):
            yield ("contacts", name), f"layer '{name}' is unused."


def _rules(scope: Scope, definition: Definition) -> _Doubts:
    assigned = tree.find(tree.Word, *(node for _, node in definition.assignments()))
    for (word, keys), words in scope.unmet_words.items():
        if word and tree.Word(word) not in assigned:
            yield keys, f"no cell has the value '{word}'. {suggest(word, sorted(words))}"
    certain: set[int] = set()
    for rule in sorted(definition.rules, key=lambda rule: rule.kind == "rate"):
        if certain.issuperset(rule.origins):
            yield (
                rule.keys,
                f"{rule.title} can never fire, because a rule that is certain comes first.",
            )
        if not rule.kind and rule.when is None:
            certain.update(rule.origins)


def _plan(plan: Intervention, definition: Definition) -> Iterator[str]:
    clock = definition.clock
    if not plan.moves and not plan.spec.set:
        yield "has no 'set' and no 'move', so it does nothing."
    if plan.at < 0:
        yield f"starts at t = {plan.at:g}, before the run does. Check its date."
    if plan.at >= clock.until > 0:
        yield f"starts at t = {plan.at:g}, when the run is over."
    if plan.ends_at == plan.at:
        yield "ends when it would start, so it does nothing."
    if plan.every < clock.step:
        yield "repeats faster than the steps go, so it starts only once in each."


def _scenario_expressions(spec: schema.Spec) -> list[object]:
    """Return the values, but not the names, of what scenarios set."""
    found: list[object] = []
    for scenario in spec.scenarios.values():
        found += [value.model_dump(exclude_defaults=True) for value in scenario.parameters.values()]
        found += [
            value.model_dump(exclude_defaults=True) for value in scenario.interventions.values()
        ]
    return found
