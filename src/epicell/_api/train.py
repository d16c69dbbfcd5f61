"""Train a forecaster on simulated outbreaks."""

import functools
from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epicell import _neural
from epicell._analysis.fitting.priors import Priors, read_prior
from epicell._api import options
from epicell._api.engines import sampling_engines
from epicell._api.loading import ModelSource, load_rules
from epicell._api.model import Overrides
from epicell._api.networks import Trained
from epicell._api.rule_model import RuleModel
from epicell._engines.base import refuse
from epicell._engines.progress import Progress
from epicell._engines.registry import DEFAULT_ENGINE
from epicell._errors import InputError
from epicell._inputs.dates import days_per
from epicell._messages import Message, option
from epicell._neural.storage import NEWEST_VERSIONS, StoredNetwork
from epicell._report.language import Localizer
from epicell._runs.executor import Executor
from epicell._space.model_family import ModelFamily
from epicell._space.walk_paths import draw_paths, with_paths

if TYPE_CHECKING:
    from epicell._neural.forecasting.panel import Panel
    from epicell._neural.forecasting.surveillance import Surveillance


class _Schedule(NamedTuple):
    """The default outbreaks and batches of a training, and its learning rate."""

    runs: int
    steps: int
    learning_rate: float


_FROM_NOTHING = _Schedule(2000, 5000, 1.5e-3)
_FINE_TUNING = _Schedule(500, 1500, 3e-4)
_WEIGHT_DECAY = 0.05
_MIN_PERIODS = 8


class Forecaster(Trained):
    """A quantile network for case counts, made by `train`, for `forecast(net=...)`.

    Example:
        >>> forecaster = epicell.train("town")  # doctest: +SKIP
        >>> forecast = epicell.forecast("cases.csv", net=forecaster)  # doctest: +SKIP
    """

    __module__ = "epicell"
    _kind = "forecaster"

    @classmethod
    def _shipped(cls) -> "Forecaster":
        with resources.as_file(resources.files("epicell._neural.forecasting")) as folder:
            return cls._from(folder, option("net"))

    def _network(self) -> Any:
        """Return the network, which is of the class that its format version has."""
        from epicell._neural.forecasting.network import QuantileNetwork, network_from_arrays
        from epicell._neural.forecasting.version1.network import QuantileNetwork as Version1

        template = Version1(0) if self._stored.version == 1 else QuantileNetwork(0)
        if (network := network_from_arrays(template, self._stored.arrays)) is None:
            raise InputError(Message("api.not-a-forecaster", option("net")))
        return network

    def describe(self, *, lang: str = "en") -> str:
        """Say what it was trained on.

        Args:
            lang: "en" or "es".

        Returns:
            A few sentences.

        Example:
            >>> text = forecaster.describe(lang="es")
        """
        metadata, l10n = self._stored.metadata, Localizer(lang)
        facts = {name: metadata[name] or "" for name in ("model", "runs", "steps", "loss")}
        return l10n("trained-own" if metadata["model"] else "trained-mix", **facts)

    def __repr__(self) -> str:
        return f"<epicell.Forecaster: {self._stored.metadata['model'] or 'the built-in mix'}>"


def train(
    model: ModelSource | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    runs: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    engine: str | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    progress: Progress | None = None,
) -> Forecaster:
    """Train a forecaster from nothing on a built-in mix, or teach the shipped one a model.

    Args:
        model: The model whose outbreaks to simulate.
        vary: For some of its parameters: "LOW:HIGH", "A,B,C", or a prior such as "gamma(2,1)".
        runs: How many outbreaks to simulate: by default 2,000, or 500 of a model.
        steps: How many batches to train on: by default 5,000, or 1,500 for a model.
        engine: "automaton" or "ode", for a model.
        seed, threads, workers, scheduler, set, scenario, until, step, progress: As for `simulate`.

    Returns:
        The network, which `forecast` and `backtest` take as `net`.

    Example:
        >>> forecaster = epicell.train("town", vary={"beta": "0.02:0.1"})  # doctest: +SKIP
        >>> forecaster.save("net")  # doctest: +SKIP
    """
    _neural.require("train")
    from epicell._neural.forecasting import network, training_data

    seed, schedule = options.seed_or_fresh(seed), _FROM_NOTHING if model is None else _FINE_TUNING
    runs = options.integer("runs", schedule.runs if runs is None else runs, 8, 10**6)
    steps = options.integer("steps", schedule.steps if steps is None else steps, 1, 10**7)
    metadata: dict[str, Any] = {"model": None, "runs": runs, "steps": steps, "seed": seed}
    changes = Overrides(set=set or None, scenario=scenario, until=until, step=step)
    with options.executor(threads, workers, scheduler) as executor:
        if model is None:
            refuse(Message("api.built-in-mix"), vary=vary or None, engine=engine, **changes)
            untrained = network.QuantileNetwork(seed)
            outbreaks = training_data.built_in_outbreaks(_built_in_family, runs, seed, executor)
            sampler = training_data.built_in_sampler(*outbreaks)
        else:
            variant = load_rules(model, "train")._variant(**changes)
            engine = options.one_of(option("engine"), engine or DEFAULT_ENGINE, sampling_engines())
            sampler = _model_sampler(variant, vary or {}, runs, engine, seed, executor)
            untrained = Forecaster._shipped()._network()
            metadata["model"] = variant.name
            metadata["vary"] = {name: str(given) for name, given in (vary or {}).items()}
    batches = training_data.simulated_batches(sampler, seed, steps)
    report = functools.partial(_report_steps, progress, steps)
    trained, metadata["loss"] = network.train_network(
        untrained, batches, steps, schedule.learning_rate, _WEIGHT_DECAY, report
    )
    arrays = network.network_to_arrays(trained)
    return Forecaster(StoredNetwork("forecaster", arrays, metadata, NEWEST_VERSIONS["forecaster"]))


def _report_steps(progress: Progress | None, steps: int, done: int) -> None:
    if progress:
        progress(done, steps)


def _built_in_family(model: ModelSource, names: Iterable[str]) -> ModelFamily:
    return load_rules(model, "train")._family(dict.fromkeys(names, 0.5))


def _samples(model: RuleModel, vary: Mapping[str, Any], runs: int, seed: int) -> dict[str, Any]:
    """Return a value for each run, of each parameter that varies."""
    samples, rng = {}, np.random.default_rng([seed, 0])
    for name, given in vary.items():
        options.check_name(name, model.parameters, "api.not-a-parameter", option("vary"))
        if not isinstance(given, str) and np.size(given) != 2:
            given = ",".join(map(str, np.ravel(given).tolist()))
        if isinstance(given, str) and "(" not in given and given.count(":") != 1:
            samples[name] = rng.choice(options.read_values(given, 2), runs)
        else:
            priors = Priors({name: read_prior(given, option("vary", name))})
            samples[name] = priors.values_at(priors.sample_positions(rng, runs))[:, 0]
    return samples


def _model_sampler(
    model: RuleModel, vary: Mapping[str, Any], runs: int, engine: str, seed: int, executor: Executor
) -> Callable[["Surveillance"], "Panel"]:
    """Simulate a model's outbreaks, and return what makes surveillance data of them."""
    from epicell._neural.forecasting import training_data

    clock, document = model._space.definition.clock, model._document
    if not model._space.definition.infected:
        raise document.error(("states",), Message("api.no-cases-to-train-on"))
    steps_per_period = max(1, round(1 / clock.step))
    if clock.steps // steps_per_period < _MIN_PERIODS:
        least = _MIN_PERIODS * steps_per_period * clock.step
        raise document.error(("until",), Message("api.too-short-to-train", least=least))
    samples = _samples(model, vary, runs, seed)
    family = model._family({name: float(np.median(values)) for name, values in samples.items()})
    table = np.reshape([*samples.values()], (len(samples), runs)).T
    table = with_paths(family, table, draw_paths(family, table, seed, range(runs)))
    flows = training_data.simulate_incidence(family.walking(), table, engine, seed, executor)
    incidence = flows.sum(2, keepdims=True)[flows.any(axis=(1, 2))]
    if not len(incidence):
        raise InputError(Message("api.no-infection-to-train-on", document.name))
    days = days_per(clock.calendar.unit)
    period_days = days and round(days * steps_per_period * clock.step, 6)
    by_period = training_data.sum_periods(incidence, steps_per_period)
    return training_data.model_sampler(by_period, period_days)
