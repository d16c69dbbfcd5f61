"""The posterior distribution of the basic reproduction number."""

import functools
import itertools
from dataclasses import replace

import numpy as np

from epicell._analysis.autonomous import AutonomousSystem
from epicell._analysis.fitting.priors import Reals
from epicell._analysis.reproduction.disease_free import Undefined, as_analysed, mean_field
from epicell._analysis.reproduction.findings import R0Analysis
from epicell._analysis.reproduction.methods import R0_METHODS
from epicell._analysis.reproduction.time_dependence import r0_trees
from epicell._errors import InputError
from epicell._model import tree
from epicell._space.effects import without_idle_parts
from epicell._space.initial_means import initial_chances
from epicell._space.model_family import ModelFamily
from epicell._space.space import Space

_MAX_LOG_ERROR = 0.002  # How closely the quadratic must match log R0, to be used in its place.
_MAX_EXACT = 300  # How many samples get an exact R0, if it does not.


def posterior_r0(family: ModelFamily, samples: Reals, kind: str) -> Reals | None:
    """Return samples of R0, of the kind "ode" or "population", or None if the model has none.

    An exact R0 is slow, so it is worked out for the first few samples. If a quadratic in the
    logarithms of the parameters matches its logarithm there, that gives all the rest.
    """
    method = R0_METHODS[kind]

    @functools.cache
    def disease_free() -> Reals:
        if method.is_continuous:
            return AutonomousSystem(family.base, is_continuous=True).disease_free
        space = as_analysed(without_idle_parts(family.base))
        return mean_field(space, initial_chances(space, healthy=True)).disease_free

    shared_equilibrium = disease_free if _is_disease_free_state_fixed(family) else None

    def exact_r0(sample: Reals) -> float:
        return method.r0(family.space_at(sample), shared_equilibrium)

    design = _quadratic_design(samples)
    n_exact = min(10 + 3 * design.shape[1], len(samples))
    try:
        r0 = np.array([exact_r0(sample) for sample in samples[:n_exact]])
        is_doubtful = _may_mislead(family.base, r0)
        if is_doubtful and R0Analysis(family.space_at(samples[0])).findings[kind] is None:
            return None
        if (samples > 0).all() and (r0 > 0).all() and np.isfinite(r0).all():
            coefficients = np.linalg.lstsq(design[:n_exact], np.log(r0), rcond=None)[0]
            if np.abs(design[:n_exact] @ coefficients - np.log(r0)).max() < _MAX_LOG_ERROR:
                return np.asarray(np.exp(design @ coefficients))
        r0 = np.append(r0, [exact_r0(sample) for sample in samples[n_exact:_MAX_EXACT]])
    except (Undefined, InputError):
        return None
    return None if np.isnan(r0).any() else r0


def _is_disease_free_state_fixed(family: ModelFamily) -> bool:
    """Tell whether all samples share one disease-free state, which is the slow part of R0.

    They do if the parameters that vary reach only the rules of infection.
    """
    definition = family.base.definition
    infected = definition.infected
    others = [r for r in definition.rules if infected & {*r.origins} or {*r.targets} - infected]
    trees = replace(definition, rules=tuple(others)).trees()
    return not family.intervention_times and not family.varies(trees)


def _quadratic_design(samples: Reals) -> Reals:
    """Return the design matrix of a full quadratic in the standardised logarithms of samples."""
    logs = np.log(np.maximum(samples, 1e-300))
    logs = (logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-12)
    pairs = itertools.combinations_with_replacement([np.ones(len(samples)), *logs.T], 2)
    return np.column_stack([a * b for a, b in pairs])


def _may_mislead(space: Space, r0: Reals) -> bool:
    """Tell whether R0 from time 0 needs the checks of the command `r0`, which are slow."""
    depends_on_time = bool(tree.find(tree.Time, *r0_trees(space.definition)))
    return depends_on_time or bool(space.cells.changing) or not r0.any()
