"""A degradation model as a `Problem`. Its coordinates are the process's, and then the link's."""

import copy
import math
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from alt_jax.degradation import starts
from alt_jax.degradation.layout import Sample, grid_of
from alt_jax.degradation.likelihood import Numbers, WearLikelihood
from alt_jax.degradation.model import Degradation, distance_of, frozen, origin_of
from alt_jax.degradation.processes.choice import mechanism_of
from alt_jax.distributions.calls import is_built_in
from alt_jax.distributions.exponential import Exponential
from alt_jax.engine.chunks import Chunk, Tiling, run
from alt_jax.engine.lanes import Points, Shared, count_lanes
from alt_jax.errors import InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Problem
from alt_jax.inference.parametrization import Fixed
from alt_jax.inference.screening import ALWAYS, Screening, Start
from alt_jax.life.model import Model
from alt_jax.life.one_cause import OneCause
from alt_jax.stress.profiles import ProfileTable
from alt_jax.targets import Hazard, MeanLife, Quantile, Reliability

# Further starts multiply the exponent by these.
_EXPONENT_FACTORS = (0.5, 2.0)
# In a batch, a fit gets further starts if the standard error of a logarithm is above the first of
# these. Above the second, its profile ends are sought all over the likelihood region.
_DOUBTFUL_ERROR, _LOOSE_ERROR = 1.0, 0.4
# One data set of up to this many readings can afford every start. A larger is fitted as in a batch.
_MANY_READINGS = 50_000
# A life gets a note if it is this many times as long as the test.
_FAR_BEYOND = 5


class DegradationProblem(Problem):
    """A degradation model, set up for the profiles of `table`, each up to its time in `horizon`.

    Attributes:
        clock: a life test with the same link, which has the link's design and coordinates.
        remarks: what the readings show that their reader should know.
    """

    model: Degradation
    likelihood: WearLikelihood
    remarks: tuple[str, ...] = ()

    def __init__(
        self, model: Degradation, table: ProfileTable, horizon: np.ndarray, fixed: Fixed = None
    ) -> None:
        model = frozen(model)
        self.mechanism = mechanism_of(model)
        self.family = self.mechanism.life(distance_of(model))
        self.is_users = not is_built_in(type(self.family))
        own, link = self.mechanism.parameters, Model(Exponential(), model.link)
        self.clock = OneCause(link, table, horizon)
        held = dict(fixed) if hasattr(fixed, "keys") else {}  # type: ignore[arg-type]
        if of_link := {name: held[name] for name in self.clock.names if name in held}:
            self.clock = OneCause(link, table, horizon, of_link)
        if clash := {x.name for x in own} & set(self.clock.names):
            raise InputError(
                f"{model.process} and {model.link} both have a parameter {min(clash)!r}. Rename "
                "the column."
            )
        matrix = np.eye(len(own) + len(self.clock.matrix))
        matrix[len(own) :, len(own) :] = self.clock.matrix
        super().__init__(model, [*own, *self.clock.parameters], matrix, fixed)
        self.design = self.clock.design
        self.blocks = [x._replace(places=x.places + len(own)) for x in self.clock.blocks]
        self._follow(self.clock, horizon)

    def _follow(self, clock: Any, horizon: np.ndarray) -> None:
        """Set all that depends on the profiles."""
        model, self.clock, self.table, self.horizon = self.model, clock, clock.table, horizon
        self.likelihood = WearLikelihood(self.mechanism, clock.structure, model.log)
        ends = map(np.float64, (origin_of(model), distance_of(model)))
        self.numbers = Numbers(clock.schedule, *ends)

    def under(self, table: ProfileTable, horizon: np.ndarray) -> "DegradationProblem":
        """Return a problem with the same coordinates, for other profiles."""
        other = copy.copy(self)
        other._follow(self.clock.under(table, horizon), horizon)
        return other

    def refuse_unidentified(self) -> None:
        self.clock.refuse_unidentified()

    def hints(self, sample: Sample) -> Points:
        rows, lanes = self.likelihood.rows(sample), count_lanes(sample)
        tiling = Tiling.few(rows) if lanes == 1 else Tiling.many(rows)
        return run(
            starts.screen, self.likelihood, tiling, *self._given(tiling, sample), sample
        ).hints

    def guess(self, hints: Points, xp: ModuleType = np) -> Points:
        return hints

    def screen(self, chunk: Chunk, sample: Sample) -> Screening:
        given = self._given(chunk.tiling, sample)
        return chunk.run(starts.screen, self.likelihood, *given, sample)

    def _given(self, tiling: Tiling, sample: Sample) -> tuple[Shared, Shared]:
        own = len(self.mechanism.parameters)
        at_one, at_e = self.clock.guess_at(np.array([1.0, math.e])).T
        usual = np.append(self.usual_point[:own], at_one)
        units, readings, _ = grid_of(sample).time.shape
        thorough = tiling.lanes == 1 and units * readings <= _MANY_READINGS
        trusted_variance = np.float64(ALWAYS if thorough else _DOUBTFUL_ERROR**2)
        arrays = self.free, usual, np.append(np.zeros(own), at_e - at_one)
        settings = starts.Settings(*(x[:, None] for x in arrays), trusted_variance)  # type: ignore[call-arg, arg-type]
        return Shared(self.numbers), Shared(settings)

    def further_starts(self, hints: Points, xp: ModuleType = np) -> list[Start]:
        each = np.eye(len(self.names), dtype=bool)[..., None]
        found = [Start(hints, self.free_own[:, None])]
        found += [Start(xp.where(k, 0.0, hints), k) for k in each[self.nonnegative & self.free]]
        if "exponent" not in self.fixed:
            k = each[self.names.index("exponent")]
            found += [Start(hints + k * math.log(factor), k) for factor in _EXPONENT_FACTORS]
        return found

    def may_have_several_extremes(self, sample: Sample, estimates: Estimates) -> np.ndarray:
        logarithms = self.free & self.domain.logarithmic[:, 0]
        variances = np.einsum("iil->il", estimates.maximum.covariance)[logarithms]
        return (variances.max(axis=0, initial=0) > _LOOSE_ERROR**2) | ~estimates.regular

    def cautions(self, targets: Any, estimates: Mapping[str, float]) -> Iterator[str]:
        yield from self.remarks
        last = self.horizon.max()
        for name, target in targets.items() if isinstance(targets, Mapping) else ():
            if isinstance(target, Quantile | MeanLife | Reliability | Hazard):
                time = getattr(target, "time", estimates.get(name, math.nan))
                time += getattr(target, "age", 0.0)
                if time > _FAR_BEYOND * last:
                    yield (
                        f"{name!r} lies {time / last:,.0f} times as far out as the last reading, "
                        f"at time {last:g}. Its bounds take the model on trust over that distance."
                    )
