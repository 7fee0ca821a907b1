"""Every link is linear in its coefficients. This turns stress levels into that design matrix."""

import numpy as np
from numpy.typing import ArrayLike

from alt_jax.distributions.identity import snapshot
from alt_jax.engine.chunks import bucket
from alt_jax.errors import InputError
from alt_jax.life.changes import TamperedFailureRate
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.choice import rule_of_change
from alt_jax.life.model import Model, driven_parameter, labels_for, laws_of
from alt_jax.stress.headings import warn_of_contradictions
from alt_jax.stress.labels import Labels
from alt_jax.stress.links import (
    AccelerationFactor,
    HazardFactor,
    LogLinear,
    check_levels,
    coefficient_of,
    terms_of,
)
from alt_jax.stress.profiles import ProfileTable, distinct_rows
from alt_jax.stress.schedule import MOST_SHORT_STEPS, Ramps, Schedule

MOST_FREE_LEVELS = 50


class Design:
    """A link, set up for the levels of one test.

    Attributes:
        levels: the distinct levels, in increasing order, of shape (levels, stresses).
        columns: the names and categories of those stresses.
        names: the link's parameters.
        positive: whether the coefficients are their logarithms.
        to_parameters: the matrix from coefficients to those parameters, or their logarithms.
    """

    names: tuple[str, ...]
    positive: bool
    to_parameters: np.ndarray

    def __init__(self, model: Model, table: ProfileTable, levels: np.ndarray) -> None:
        self.columns, self.labels = table.columns, labels_for(model, table)
        self.model, self.driven = model, driven_parameter(model.distribution)
        self._family = snapshot(model.distribution)
        self.levels = levels[distinct_rows(levels)[0]]

    def rows(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the design matrix, of shape (levels, coefficients), and the offsets."""
        raise NotImplementedError

    def structure(self, table: ProfileTable) -> ModelStructure:
        return ModelStructure(self._family, self.driven, rule_of_change(self.model, table))

    def schedule(self, table: ProfileTable, horizon: ArrayLike) -> Schedule:
        """Return the schedule of `table`'s profiles, each valid up to its time in `horizon`."""
        table = self._adopted(table)
        self._check(table, horizon)
        if table.shares is not None:
            return self._mixed(table.levels[0], table.shares)
        profiles, steps, stresses = table.levels.shape
        # A ramp has no level of its own; any valid one fills its place.
        levels = np.where(table.ramped[:, None, None], self.levels[0], table.levels)
        design, offset = self.rows(levels.reshape(-1, stresses))
        rank = self.rank(levels.reshape(-1, stresses))
        ends = np.column_stack([table.starts[:, 1:], np.full(profiles, np.inf)])
        # Padding shares compilations, but a long profile costs time even if no row follows it.
        size = profiles if profiles == 1 or steps > MOST_SHORT_STEPS else bucket(profiles, 8)
        padded = np.minimum(np.arange(size), profiles - 1)

        def by_profile(array: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(array[padded].T)

        lag = getattr(self.model.change, "lag", 0) if steps > 1 else 0
        return Schedule(
            by_profile(table.starts),
            by_profile(ends),
            by_profile(design.reshape(profiles, steps, -1)),
            by_profile(offset.reshape(profiles, steps)),
            by_profile(rank.reshape(profiles, steps)),
            by_profile(table.periods) if table.cyclic else None,
            self._ramps(by_profile(table.levels[:, 0]), by_profile(table.rates)),
            lags=np.full((1, 1), float(lag)) if lag else None,
        )

    def _mixed(self, levels: np.ndarray, shares: np.ndarray) -> Schedule:
        """Return a mission's schedule: one step, whose rate is a sum with a term for each level."""
        # The last level is split into as many as pad the number, so that missions share their code.
        rows = np.minimum(np.arange(bucket(len(levels), 2)), len(levels) - 1)
        design, offset = self.rows(levels[rows])
        offset = offset - np.log((shares / np.bincount(rows))[rows])
        start, level = np.zeros((1, 1)), self.rank(levels[:1])[:, None]
        terms = np.ascontiguousarray(design.T)[..., None], offset[:, None]
        return Schedule(start, start + np.inf, *terms, level, None, None)

    def rank(self, levels: np.ndarray) -> np.ndarray:
        """Return the position of each level among the test's, or −1 if it was not tested."""
        if np.array_equal(levels, self.levels):
            return np.arange(len(levels), dtype=np.int32)
        rank = distinct_rows(np.vstack([self.levels, levels]))[1]
        position = np.full(rank.max() + 1, -1, np.int32)
        position[rank[: len(self.levels)]] = np.arange(len(self.levels))
        return position[rank[len(self.levels) :]]

    def refuse_unidentified(self, free: np.ndarray, sets: str | None) -> None:
        """Raise an `InputError` if the tested levels cannot identify the `free` coefficients.

        `sets` names the varying parameter that this link sets, if any.
        """
        design, levels = self.rows(self.levels)[0][:, free], self.levels
        if design.size and np.linalg.matrix_rank(design, tol=1e-7) < design.shape[1]:
            shown = self.labels.listed(levels, most=6)
            raise InputError(
                f"{self.model.link}{f' for {sets}' if sets else ''} cannot be identified from "
                f"{len(levels)} stress level(s): {shown}. Each stress must vary, and not in step "
                "with another. Add a level, or hold a parameter with fixed=."
            )

    def _adopted(self, table: ProfileTable) -> ProfileTable:
        """Return `table` with its stresses in the test's columns."""
        return table.in_terms_of(self.columns)

    def _ramps(self, start: np.ndarray, rate: np.ndarray) -> Ramps | None:
        return None

    def _check(self, table: ProfileTable, horizon: ArrayLike) -> None:
        """Raise an `InputError` if the model cannot follow the profiles of `table`."""
        if table.levels.shape[-1] != self.levels.shape[-1]:
            raise InputError(
                f"The test has {self.levels.shape[-1]} stress(es), but the level "
                f"{_first_level(table)} has {table.levels.shape[-1]}."
            )
        if table.shares is not None and not self.structure(table).rescales_time:
            raise InputError(
                "A Mission mixes the rates at which time passes, so it needs a scale family under "
                "CumulativeExposure(), and no HazardFactor(). Give its levels as Steps."
            )
        if (
            isinstance(self.model.change, TamperedFailureRate)
            or not self.structure(table).by_exposure
        ):
            _check_for_tampering(self.model, table)
        if (table.cyclic or table.ramped.any()) and not self.structure(table).rescales_time:
            raise InputError(
                f"Ramp and Cyclic need a scale family, which {self.model.distribution} is not."
            )


def _check_for_tampering(model: Model, table: ProfileTable) -> None:
    """Raise unless the profiles are lists of steps, and each lag ends by the next change."""
    if table.cyclic or table.ramped.any():
        raise InputError(
            "The tampered failure rate, which HazardFactor also follows, is a rule for a list of "
            "steps. A Ramp or a Cyclic profile needs CumulativeExposure()."
        )
    lag, begins, ends = getattr(model.change, "lag", 0), table.starts[:, 1:-1], table.starts[:, 2:]
    if (short := begins + lag > ends * (1 + 1e-12)).any():
        raise InputError(
            f"lag={lag:g} outlasts the step from time {begins[short][0]:g} to {ends[short][0]:g}. "
            "A lag must end by the next change."
        )


def _first_level(table: ProfileTable) -> str:
    unitless = Labels(table.columns, ("",) * table.levels.shape[-1])
    return unitless.listed(table.levels[:1, 0])


class ByLevel(Design):
    """The design of `Free` and the two factor links, which say nothing between tested levels."""

    positive = True

    def __init__(self, model: Model, table: ProfileTable) -> None:
        super().__init__(model, table, table.levels.reshape(-1, table.levels.shape[-1]))
        self._refuse_ramps(table)
        count = len(self.levels)
        if isinstance(model.link, AccelerationFactor | HazardFactor):
            if text := table.columns.text:
                raise InputError(
                    f"{model.link} takes the lower level for the use condition, but {text[0]!r} "
                    "holds text, which has no order. Give 0 for use and 1 for raised."
                )
            if count != 2:
                raise InputError(
                    f"{type(model.link).__name__} needs two stress levels, use and raised, "
                    f"not {count}."
                )
            if self.driven == "scale" and isinstance(model.link, AccelerationFactor):
                self.names, self._matrix = ("scale", "acceleration"), np.array([[1.0, 0], [1, -1]])
            else:
                self.driven, self.names = None, ("acceleration",)
                self._matrix = np.array([[0.0], [-1.0]])
        elif self.driven is None:
            if count > 1:
                raise InputError(
                    f"{model.distribution} has no single scale for Free() to vary over {count} "
                    "levels. Use AccelerationFactor()."
                )
            self.names, self._matrix = (), np.zeros((1, 0))
        elif count > MOST_FREE_LEVELS:
            raise InputError(
                f"Free() would need a scale for each of {count} stress levels, and takes up to "
                f"{MOST_FREE_LEVELS}. Use a law such as LogLinear()."
            )
        else:
            numbered = tuple(f"{self.driven}_{k + 1}" for k in range(count))
            self.names = numbered if count > 1 else (self.driven,)
            self._matrix = np.eye(count) * (1 if self.driven == "scale" else -1)
        self.to_parameters = np.eye(len(self.names))

    def rows(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rank, listed = self.rank(levels), self.labels.listed
        if (rank < 0).any():
            raise InputError(
                f"{self.model.link} says nothing of stress {listed(levels[[rank.argmin()]])}, only "
                f"of the tested levels {listed(self.levels)}. To go beyond them, "
                "use a law such as LogLinear()."
            )
        return self._matrix[rank], np.zeros(len(levels))

    def _check(self, table: ProfileTable, horizon: ArrayLike) -> None:
        self._refuse_ramps(table)
        super()._check(table, horizon)

    def _refuse_ramps(self, table: ProfileTable) -> None:
        if table.ramped.any():
            raise InputError(
                f"A Ramp has no distinct levels for {self.model.link}. Use a law such as "
                "InversePower()."
            )


class Regression(Design):
    """The design of a law for each stress. Features are centred and scaled, to be unit-free."""

    positive = False

    def __init__(
        self, model: Model, table: ProfileTable, horizon: ArrayLike, centred: bool
    ) -> None:
        stresses = table.levels.shape[-1]
        self.laws = laws_of(model, stresses)
        if text := table.columns.text:
            raise InputError(
                f"{model.link} needs numbers, but the stress {text[0]!r} holds text, which has no "
                "order or distance. Use Formula(...), or Free() for a scale at each level."
            )
        if len(self.laws) != stresses:
            raise InputError(
                f"{model.link} takes {len(self.laws)} stress(es), but the level "
                f"{_first_level(table)} has {stresses}."
            )
        warn_of_contradictions(model.link, table.columns)
        super().__init__(model, table, _typical_levels(table, horizon))
        self._check(table, horizon)
        # A step that is never reached may lie far off, and would squeeze the others together.
        features = self._features(_typical_levels(table, horizon, reached_only=True))[0]
        if not len(features) or not np.ptp(features, axis=0).all():
            features = self._features(self.levels)[0]
        low, high = features.min(axis=0), features.max(axis=0)
        self._centre = (low + high) / 2 * centred
        self._spread = np.abs(features - self._centre).max(axis=0)
        self._spread[self._spread == 0] = 1.0
        plain = [coefficient_of(law) for law in self.laws]
        self.names = (
            "a",
            *(
                name if plain.count(name) == 1 else f"{name}_{plain[: k + 1].count(name)}"
                for k, name in enumerate(plain)
            ),
        )
        self.to_parameters = np.diag([1.0, *(1 / self._spread)])
        self.to_parameters[0, 1:] = -self._centre / self._spread

    def rows(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        features, offset = self._features(levels)
        return np.column_stack(
            [np.ones(len(levels)), (features - self._centre) / self._spread]
        ), offset

    def structure(self, table: ProfileTable) -> ModelStructure:
        return super().structure(table)._replace(laws=self.laws if table.ramped.any() else ())

    def _features(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = [
            terms_of(law, stress, np.log) for law, stress in zip(self.laws, levels.T, strict=True)
        ]
        features, offsets = zip(*terms, strict=True)
        return np.column_stack(features), sum(offsets, np.zeros(len(levels)))

    def _ramps(self, start: np.ndarray, rate: np.ndarray) -> Ramps | None:
        if not rate.any():
            return None
        from_zero = rate.any(axis=0).all() and not start.any()
        return Ramps(
            None if from_zero else start, rate, self._centre[:, None], self._spread[:, None]
        )

    def _check(self, table: ProfileTable, horizon: ArrayLike) -> None:
        super()._check(table, horizon)
        if table.numbered and not all(isinstance(law, LogLinear) for law in self.laws):
            raise InputError(f"{self.model.link} needs the real stress of each step: give levels.")
        last = np.minimum(table.periods, horizon)
        if (np.isinf(last) & (table.rates < 0).any(axis=1)).any():
            raise InputError("A falling Ramp needs an end: a stop time, or a Cyclic around it.")
        # A ramp may start from 0 or end there, since no time is spent there.
        nudge = np.where(table.rates != 0, 1e-300, 0.0)
        starts = table.levels + nudge[:, None]
        ends = (
            table.levels[:, 0] + table.rates * np.where(np.isinf(last), 0.0, last)[:, None] + nudge
        )
        levels = np.vstack([starts.reshape(-1, starts.shape[-1]), ends])
        for law, stress in zip(self.laws, levels.T, strict=True):
            check_levels(law, stress)


def _typical_levels(
    table: ProfileTable, horizon: ArrayLike, reached_only: bool = False
) -> np.ndarray:
    """Return the levels of the steps, or of those begun by the horizon, and 3 along each ramp."""
    ramped = table.ramped
    start, rate = table.levels[ramped, 0], table.rates[ramped]
    last = np.minimum(table.periods, horizon)[ramped]
    doubling = (np.abs(start).max(axis=1) + 1) / np.abs(rate).max(axis=1)
    last = np.where(np.isinf(last), doubling, last)[:, None]
    along = [start + rate * last * share for share in (0.4, 0.7, 1.0)]
    begun = table.starts < np.reshape(horizon if reached_only else np.inf, (-1, 1))
    return np.vstack([table.levels[begun & ~ramped[:, None]], *along])
