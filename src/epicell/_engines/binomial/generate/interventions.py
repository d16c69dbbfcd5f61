"""Start and end interventions, and make their moves. One with no `per` has one group, number 1."""

import contextlib
import math
from collections.abc import Collection, Iterator

import numpy as np

from epicell._engines.binomial.classes import examples_of
from epicell._engines.binomial.generate.rules import flow_column
from epicell._engines.binomial.generate.source import Slot, Source
from epicell._engines.binomial.generate.start import checked_amount
from epicell._engines.binomial.generate.sums import refresh
from epicell._engines.binomial.generate.writer import Compartment, Writer
from epicell._engines.native import compartments as shared
from epicell._engines.native import selection, timing
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Intervention


def write_interventions(source: Source) -> Iterator[Writer]:
    """Yield the parts that switch each intervention in turn. Each sees what those before did."""
    for number, plan in enumerate(source.plan.model.interventions):
        yield from refresh(source, [plan.when, plan.until])
        code, has_started = Writer(source), source.integer(0)
        started = _switch(code, number, has_started)
        yield code
        for k, move in enumerate(plan.moves):
            parts = move.selection.where, move.selection.count, move.selection.share
            for part in (*refresh(source, parts), _move(source, number, k, started)):
                part.guard = has_started.code
                yield part


def _switch(code: Writer, number: int, has_started: Slot) -> Slot:
    """Write the switch of each group, and return the array of those in which it starts."""
    plan, (status, keys) = code.plan.model.interventions[number], code.status(number)
    n_groups = status.shape[0]
    started = code.source.declare("scratch", "int64", n_groups)
    examples = code.source.input(examples_of(code.plan.classes.labels(keys)))
    schedule = code.source.input(np.array([plan.at, plan.every, plan.lasts, plan.ends_at], float))
    code.line(f"{has_started.code} = 0")
    with code.block(f"for group in range(1, {code.size(('groups', keys), n_groups)})"):
        example = code.let("subclass", f"{code.use(examples)}[group]")
        with code.block(f"if {example} >= 0"), code.reading(Compartment(example, "0", "0")):
            own = f"shift({code.use(status)}, {timing.STATUS_SLOTS} * group)"
            clock = code.real(tree.Time()), code.step_length
            conditions = code.truth(plan.when), code.truth(plan.until or tree.ZERO)
            starts = code.let(
                "starts", code.call(timing.switch, own, schedule, *clock, *conditions)
            )
            code.line(f"{code.use(started)}[group] = {starts}", f"{has_started.code} |= {starts}")
    return started


def _move(source: Source, number: int, position: int, started: Slot) -> Writer:
    """Find those who qualify, settle how many each group gives, and then choose and move them."""
    code, classes = Writer(source), source.plan.classes
    plan, keys = source.plan.model.interventions[number], code.status(number)[1]
    move, labels = plan.moves[position], classes.labels(keys)
    groups = code.table(("class groups", keys), lambda: labels[classes.first_subclass[:-1]])
    urns, kind_urns = (source.declare("scratch", "int64", labels.max() + 1, 2) for _ in range(2))
    each_group = f"for group in range({code.size(('groups', keys), urns.shape[0])})"
    pool, quota = f"{code.use(urns)}[2 * group]", f"{code.use(urns)}[2 * group + 1]"
    with code.block(each_group):
        code.line(f"{pool} = 0")
    with _each_class(code, move.origins) as (cells, eligible):
        code.line(f"group = {groups}[cls]")
        code.line(f"{cells} *= {code.use(started)}[group] * {code.truth(move.selection.where)}")
        code.line(f"{eligible} = {cells}", f"{pool} += {cells}")
    subject = Message("model.move-of", intervention=Message("model.intervention", name=plan.name))
    amount = checked_amount(code, move.selection, subject)
    with code.block(each_group):
        code.line(f"{quota} = {_quota(code, plan, position, amount, pool)}")
    target = -1 if move.target is None else f"{code.use(shared.FIRST_STAGE)}[{move.target}]"
    image = classes.image_rows.get(move.assignments, 0)
    for origin in move.origins:
        key = code.key("move", plan.name, position, origin)
        chosen = origin, _eligible(source), groups, urns, kind_urns
        flow = flow_column(source, origin, move.target)
        code.line(code.call(shared.move_chosen, "frame", key, *chosen, target, image, flow))
    code.line(code.call(shared.commit, "frame"))
    return code


def _eligible(source: Source) -> Slot:
    """Declare the cells that qualify for the move under way, by stage and class."""
    shape = int(source.plan.stages.first[-1]), source.plan.classes.n_classes
    return source.once("eligible", lambda: source.declare("scratch", "int64", *shape))


@contextlib.contextmanager
def _each_class(code: Writer, states: Collection[int]) -> Iterator[tuple[str, str]]:
    """Loop over the classes in some states. Yield their cells, and their entry of `_eligible`."""
    starts, n_classes = code.use(shared.FIRST_SUBCLASS), code.use(shared.N_CLASSES)
    with code.each_stage(states) as (stage, state), code.block(f"for cls in range({n_classes})"):
        row = f"shift({code.use(shared.COUNTS)}, {stage} * {code.use(shared.N_SUBCLASSES)})"
        total = code.call(shared.add_up, row, f"{starts}[cls]", f"{starts}[cls + 1]")
        entry = f"{code.use(_eligible(code.source))}[{stage} * {n_classes} + cls]"
        with code.reading(Compartment(f"{starts}[cls]", stage, state)):
            yield code.let("cells", total), entry


def _quota(code: Writer, plan: Intervention, position: int, amount: str | None, pool: str) -> str:
    """Return the code for how many cells a move takes from a group's pool."""
    if amount is None:
        return pool
    if plan.moves[position].selection.count:
        return f"clamp_index({amount} + 0.5, {pool})"
    if plan.per or plan.every < math.inf:
        # Rounding at random keeps a small share from always coming to nobody.
        fraction = f"uniform({code.key('rounding', plan.name, position)}, group)"
        return f"clamp_index({amount} * {pool} + {fraction}, {pool})"
    share = code.use(code.source.declare("scratch", "float64", 1))
    code.line(f"{share}[0] = {amount}")
    return code.call(selection.apportion, share, 1, pool, 0)
