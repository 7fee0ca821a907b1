"""Lay observed data out as the padded arrays that the likelihood reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from alt_jax.cause_names import MASKED
from alt_jax.engine.chunks import bucket
from alt_jax.errors import InputError
from alt_jax.life.likelihood.sample import NARROW, NarrowIntervals, Rows, Sample, Unmasked
from alt_jax.life.observed.data import Data, stresses_of
from alt_jax.stress.profiles import ProfileTable, distinct_rows
from alt_jax.validation import refuse_rows

# Samples with up to this many distinct rows of each kind share one compilation.
_LEAST_ROWS = 64
_NOTHING = {"entry": 0.0, "cutoff": np.inf, "cause": MASKED}


def pack(
    datasets: Sequence[Data], causes: Sequence[str] = ()
) -> tuple[ProfileTable, np.ndarray, Sample]:
    """Return all the data sets' profiles, the last time on each, and a sample with a lane a set.

    Equal rows are merged and sorted, so neither their order nor their counts' split can matter.
    `causes` are the model's. With none, the data's are left out.
    """
    tables, of_rows = zip(*map(stresses_of, datasets), strict=True)
    table, which = ProfileTable.concatenate(tables).distinct()
    firsts = np.cumsum([0, *(len(each.starts) for each in tables[:-1])])
    profile = which[np.concatenate([rows + k for rows, k in zip(of_rows, firsts, strict=True)])]
    lane = np.repeat(np.arange(len(datasets)), [len(data) for data in datasets])
    time, event, upper, count = (
        np.concatenate([getattr(data, name) for data in datasets])
        for name in ("time", "event", "upper", "count")
    )
    between, last = np.isfinite(upper) & (count > 0), np.fmax(time, upper)
    others = _truncation(datasets)
    cutoff = np.nan_to_num(others.get("cutoff", 0.0), posinf=0.0)
    if causes:
        others["cause"] = np.concatenate([_numbered(data, causes) for data in datasets])
    horizon = np.zeros(len(table.starts))
    np.maximum.at(horizon, profile, np.maximum(last, cutoff) * (count > 0))
    # A profile that no unit followed becomes a copy of another, so the rest keep their numbers.
    followed = np.bincount(profile, count, len(horizon)) > 0
    source = np.where(followed, np.arange(len(horizon)), followed.argmax())
    table, horizon = table.take(source), horizon[source]

    # Padding repeats a time at which the likelihood is evaluated anyway.
    informative = (count > 0) & (last > 0)
    spare = np.flatnonzero(informative)[np.unique(lane[informative], return_index=True)[1]]

    def rows(kind: np.ndarray, with_upper: bool = False) -> Rows:
        chosen = np.flatnonzero(kind & informative)
        first, rank = distinct_rows(
            np.column_stack([x[chosen] for x in (lane, profile, time, last, *others.values())])
        )
        merged, kept = np.bincount(rank, count[chosen], len(first)), chosen[first]
        place = np.arange(len(kept)) - np.searchsorted(lane[kept], lane[kept])
        size = bucket(int(place.max(initial=0)) + 1, _LEAST_ROWS)

        def padded(values: np.ndarray, padding: Any) -> np.ndarray:
            array = np.full((size, len(datasets)), padding, values.dtype)
            array[place, lane[kept]] = values
            return array

        return Rows(
            padded(time[kept], 0.0 if with_upper else last[spare]),
            padded(merged.astype(float), 0.0),
            padded(profile[kept], profile[spare]),
            padded(last[kept], last[spare]) if with_upper else None,
            **{name: padded(column[kept], _NOTHING[name]) for name, column in others.items()},
        )

    intervals = rows(between, with_upper=True) if between.any() else None
    if intervals is not None and (upper - time < NARROW * upper)[between].any():
        intervals = NarrowIntervals(*intervals)
    failures = rows(exact := (event == 1) & ~between)
    if causes and (others["cause"] != MASKED)[exact & informative].all():
        failures = Unmasked(*failures)
    return table, horizon, Sample(failures, rows(event == 0)._replace(cause=None), intervals)


def _truncation(datasets: Sequence[Data]) -> dict[str, np.ndarray]:
    """Return the entry and cutoff columns of all the data sets, if any row uses them."""
    found = {}
    for name in ("entry", "cutoff"):
        given = [getattr(data, name) for data in datasets]
        if any(x is not None and (x != _NOTHING[name]).any() for x in given):
            pairs = zip(given, map(len, datasets), strict=True)
            found[name] = np.concatenate(
                [np.full(n, _NOTHING[name]) if x is None else x for x, n in pairs]
            )
    return found


def _numbered(data: Data, causes: Sequence[str]) -> np.ndarray:
    """Return each row's cause as its index in `causes`, or `MASKED` where it has none."""
    if data.cause is None:
        raise InputError(
            "CompetingRisks needs to know what failures were from. Give cause= to Data or "
            "read_data, or causes= to observe."
        )
    numbers = {name: k for k, name in enumerate(causes)} | {None: MASKED}
    found = np.array([numbers.get(name, len(causes)) for name in data.cause], np.int16)
    reason = (
        f"the model knows only the causes {', '.join(causes)}. Add a model for this one, or use "
        "None for a cause that is not known"
    )
    refuse_rows((found == len(causes)) & (data.count > 0), data.cause, "cause", reason)
    return found
