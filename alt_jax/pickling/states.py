"""The conversion of results to versioned states and back, as docs/store-format.md describes."""

import copyreg
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from alt_jax.custom.sampling import CustomSamples
from alt_jax.degradation.readings import Readings
from alt_jax.degradation.sampling import SimulatedReadings
from alt_jax.errors import InputError
from alt_jax.inference.bayes.estimator import Bayes
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.life.censoring.schemes import StopTimes
from alt_jax.life.observed.data import Data
from alt_jax.life.prediction.events import FailureCount, FailureTime, FailureTotal
from alt_jax.life.sampling.samples import Samples
from alt_jax.pickling import fits, optima, parts, posteriors, studies
from alt_jax.pickling.parts import Parts
from alt_jax.planning.assessment import Assessment
from alt_jax.planning.demonstration import Demonstration
from alt_jax.planning.optimise.optimum import Optimum
from alt_jax.results.batch import Fits
from alt_jax.results.bayes_batch import BayesFits
from alt_jax.results.bootstrap import Bootstrap
from alt_jax.results.fit import Fit
from alt_jax.results.posterior import Posterior
from alt_jax.results.summary import Summary
from alt_jax.studies.grids import Grid
from alt_jax.studies.reporting.results import Study
from alt_jax.targets import Acceleration, Hazard, Incidence, MeanLife, Quantile, Reliability

VERSION = 1


class StoredClass(NamedTuple):
    """How one class is pickled: its public fields as they are, and the rest as plain parts."""

    cls: type
    write: Callable[[Any], Parts] = lambda result: {}
    # From the fields and the parts, to the constructor's other arguments.
    read: Callable[[Parts], Parts] = lambda state: {}
    unstored: tuple[str, ...] = ()  # public fields that the parts stand for
    # Sets what the constructor does not take.
    finish: Callable[[Any, Parts], Any] = lambda result, state: result


KINDS = {
    "Fit": StoredClass(Fit, fits.write_fit, fits.read_fit),
    "Fits": StoredClass(Fits, fits.write_batch, fits.read_batch),
    "Bootstrap": StoredClass(Bootstrap, fits.write_bootstrap, fits.read_bootstrap),
    "Posterior": StoredClass(Posterior, posteriors.write_posterior, posteriors.read_posterior),
    "BayesFits": StoredClass(BayesFits),
    "Bayes": StoredClass(Bayes, posteriors.write_bayes, posteriors.read_bayes, unstored=("prior",)),
    "Summary": StoredClass(Summary, fits.write_summary, fits.read_summary),
    "Samples": StoredClass(Samples, studies.write_samples, studies.read_samples),
    "CustomSamples": StoredClass(CustomSamples),
    "Readings": StoredClass(Readings),
    "SimulatedReadings": StoredClass(SimulatedReadings),
    "Study": StoredClass(Study, studies.write_study, studies.read_study),
    "Grid": StoredClass(Grid, studies.write_grid, studies.read_grid),
    "Optimum": StoredClass(Optimum, optima.write_optimum, optima.read_optimum),
    "Assessment": StoredClass(Assessment),
    "Evidence": StoredClass(Evidence),
    "Data": StoredClass(Data, fits.write_data, fits.read_data, finish=fits.finish_data),
    "Quantile": StoredClass(Quantile),
    "Reliability": StoredClass(Reliability),
    "Hazard": StoredClass(Hazard),
    "Incidence": StoredClass(Incidence),
    "MeanLife": StoredClass(MeanLife),
    "Acceleration": StoredClass(Acceleration),
    "FailureTime": StoredClass(FailureTime),
    "FailureCount": StoredClass(FailureCount),
    "FailureTotal": StoredClass(FailureTotal),
    "Demonstration": StoredClass(Demonstration),
    "StopTimes": StoredClass(StopTimes),  # in guessed plans, and not public
}
_NAMES = {kind.cls: name for name, kind in KINDS.items()}


def restore(kind: str, version: int, state: Parts) -> Any:
    """Rebuild a result from its state. Pickles name this function, so it must never move."""
    if version > VERSION or kind not in KINDS:
        raise _too_new(kind, f"has version {version}")
    cls, _, read, _, finish = KINDS[kind]
    tables = {name: parts.read_table(table) for name, table in state.get("tables", {}).items()}
    fields = state.get("fields", {}) | tables
    if unknown := fields.keys() - _public_fields(cls):
        raise _too_new(kind, f"has the field {min(unknown)!r}")
    whole = fields | state.get("parts", {})
    return finish(cls(**fields, **read(whole)), whole)


def register() -> None:
    """Make every class in `KINDS` pickle as a state."""
    for cls in _NAMES:
        copyreg.pickle(cls, _reduce)
        cls.__copy__ = _copy  # type: ignore[attr-defined]


def _reduce(result: Any) -> tuple[Callable[..., Any], tuple[str, int, Parts]]:
    kind = _NAMES[type(result)]
    state: Parts = {"fields": {}, "tables": {}, "parts": KINDS[kind].write(result)}
    for name in _public_fields(type(result)):
        value = getattr(result, name)
        if name in KINDS[kind].unstored:
            continue
        if isinstance(value, pd.DataFrame):  # whose own pickle depends on the version of pandas
            state["tables"][name] = parts.write_table(value)
        else:
            state["fields"][name] = value
    return restore, (kind, VERSION, {name: part for name, part in state.items() if part})


def _copy(result: Any) -> Any:
    """Return a shallow copy directly, as one through a state would trace user functions again."""
    other = object.__new__(type(result))
    vars(other).update(vars(result))
    return other


def _public_fields(cls: type) -> list[str]:
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return [field.name for field in fields if field.init and not field.name.startswith("_")]


def _too_new(kind: str, sign: str) -> InputError:
    return InputError(
        f"This pickled {kind} {sign}, and was written by a later alt_jax than this one. "
        "Upgrade alt_jax to open it."
    )
