"""A fit's data grouped by stress, with each group's nonparametric estimate of the distribution."""

import warnings
from typing import NamedTuple

import numpy as np

from alt_jax.errors import InputError
from alt_jax.life.checks.kaplan_meier import Records, Staircase, longest_watch, staircase
from alt_jax.life.observed.data import stress_of_row, stresses_of
from alt_jax.life.observed.wording import labels_of, profile_label, rows_by_stress, stress_labels
from alt_jax.plots.curves import Estimated, LifeCurves, life_of
from alt_jax.stress.profiles import Profile, ProfileTable

MOST_GROUPS = 16
_MOST_POINTS = 300
_INSTANT = 1e-6  # the step over which hazards at an exact failure are compared, relative to age


class Group(NamedTuple):
    """The units that share a level or profile, or that have been moved to one."""

    label: str
    stress: ProfileTable
    records: Records
    observed: Staircase
    start: tuple[float, float]  # the first entry, and the fitted fraction failed by then

    @property
    def end(self) -> float:
        return np.fmax(self.records.time, self.records.upper).max()


def groups(fit: Estimated, life: LifeCurves, use: Profile | None = None) -> list[Group]:
    """Return a group for each stress, or one pooled group if there are too many stresses.

    Pooling moves each time to its equivalent at `use`, or else at the middle stress.
    """
    data, (table, of_row) = fit.data, stresses_of(fit.data)
    members = rows_by_stress(data)
    if len(members) <= MOST_GROUPS:
        labels = stress_labels(fit.model, data, members)
        return [
            _group(life, label, table.take(of_row[rows[:1]]), _records(fit, life, rows)[0])
            for label, rows in zip(labels, members, strict=True)
        ]
    to = stress_of_row(data, members[len(members) // 2][0]) if use is None else use
    stress = ProfileTable.of([to])
    records, rows = _records(fit, life, np.concatenate(members))
    ages = np.stack([records.time, records.upper, records.entry, records.cutoff])
    time, upper, entry, cutoff = life.time_at(stress, life.tested_hazard(of_row[rows], ages))
    if not np.isfinite(time).all():
        raise InputError(
            f"The {len(members)} stresses are too many to tell apart, and cannot be pooled: more "
            "units fail at some than ever would at others. Use plots.residuals."
        )
    moved = records._replace(time=time, upper=upper, entry=entry, cutoff=cutoff)
    where = profile_label(labels_of(fit.model, data), to)
    return [_group(life, f"Units of {len(members):,} stresses, moved to {where}", stress, moved)]


def _group(life: LifeCurves, label: str, stress: ProfileTable, records: Records) -> Group:
    """Estimate a group's distribution, from the units in its main unbroken span of ages at risk."""
    if not (watched := longest_watch(records)).all():
        warnings.warn(
            f"{label}: at some ages no unit was watched, so the points leave out "
            f"{records.count[~watched].sum():.0f} unit(s). plots.residuals shows all.",
            stacklevel=4,
        )
    records = records.take(watched)
    # Only the fit can say how many lives end before the first entry or after the last cutoff.
    entry, cutoff = records.entry.min(), records.cutoff.max()
    first, last = life.failed(stress, np.array([entry, cutoff]))
    lower, upper, *steps = staircase(*records)
    observed = Staircase(lower, upper, *(first + (last - first) * x for x in steps))
    return Group(label, stress, records, observed, (entry, first))


def _records(fit: Estimated, life: LifeCurves, rows: np.ndarray) -> tuple[Records, np.ndarray]:
    """Return the records of `rows` for the life's cause, and the row that each comes from.

    A failure from another cause counts as censored. If it lies in an interval, half is censored at
    each end, as in a life table.
    """
    records = Records.of(fit.data).take(rows)
    if life.cause is None:
        return records, rows
    if np.isfinite(records.cutoff).any():
        raise InputError(
            "With a cutoff, the failures of one cause have no estimate of their own to plot. "
            "Leave cause out, to draw the whole unit."
        )
    own = records.count * _share(fit, life, rows)
    half, none = (records.count - own) / 2, np.zeros(len(rows))
    censored = records._replace(event=none, upper=none + np.nan, count=half)
    parts = (
        records._replace(count=own),
        censored,
        censored._replace(time=np.fmax(records.time, records.upper)),
    )
    joined = Records(*map(np.concatenate, zip(*parts, strict=True)))
    return joined.take(joined.count > 0), np.tile(rows, len(parts))[joined.count > 0]


def _share(fit: Estimated, life: LifeCurves, rows: np.ndarray) -> np.ndarray:
    """Return the share of each row's units that failed from the life's cause.

    A masked failure is divided among the causes in proportion to their fitted hazards.
    """
    data = fit.data
    cause = causes_of_rows(fit)[rows]
    share = (cause == life.cause).astype(float)
    masked = (data.event[rows] == 1) & ~cause.astype(bool)
    time, upper = data.time[rows[masked]], data.upper[rows[masked]]
    ends = np.where(np.isfinite(upper), [time, upper], [time * (1 - _INSTANT), time])
    profile = stresses_of(data).of_row[rows[masked]]
    part, whole = (np.ptp(x.tested_hazard(profile, ends), axis=0) for x in (life, life_of(fit)))
    share[masked] = np.minimum(part / np.where(whole > 0, whole, np.inf), 1)
    return share


def causes_of_rows(fit: Estimated) -> np.ndarray:
    return np.full(len(fit.data), None) if fit.data.cause is None else fit.data.cause


def positions(observed: Staircase) -> tuple[np.ndarray, np.ndarray]:
    """Return the plotting positions, as times and fractions failed.

    An exact failure is drawn at the middle of its jump, and an interval at its upper end.
    """
    exact = observed.lower == observed.upper
    failed = np.where(exact, (observed.before + observed.after) / 2, observed.after)
    # Turnbull's iteration leaves tiny masses in intervals where its limit has none.
    rise = observed.after - observed.before
    shown = np.flatnonzero((failed < 1 - 1e-12) & (exact | (rise > 1e-6 * rise.max(initial=0))))
    shown = shown[thinned(len(shown))]
    return observed.upper[shown], failed[shown]


def thinned(size: int) -> np.ndarray:
    """Return which of `size` ordered points to draw: all if few, else most densely in the tails."""
    if size <= _MOST_POINTS:
        return np.arange(size)
    half = np.geomspace(1, size / 2, _MOST_POINTS // 2).astype(int)
    return np.unique([half - 1, size - half])
