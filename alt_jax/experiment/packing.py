"""Lay observed data out as the padded arrays that the likelihood reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from alt_jax.engine.chunks import bucket
from alt_jax.experiment.data import Data, stresses_of
from alt_jax.model.profiles import ProfileTable, distinct_rows
from alt_jax.model.sample import NARROW, NarrowIntervals, Rows, Sample

# Samples with up to this many distinct rows of each kind share one compilation.
_LEAST_ROWS = 64


def pack(datasets: Sequence[Data]) -> tuple[ProfileTable, np.ndarray, Sample]:
    """The profiles of all the data sets, the last time on each, and the sets as lanes.

    Equal rows are merged and sorted, so neither their order nor their counts' split can matter.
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
    horizon = np.zeros(len(table.starts))
    np.maximum.at(horizon, profile, last * (count > 0))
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
            np.column_stack([x[chosen] for x in (lane, profile, time, last)])
        )
        merged, kept = np.bincount(rank, count[chosen], len(first)), chosen[first]
        place = np.arange(len(kept)) - np.searchsorted(lane[kept], lane[kept])
        size = bucket(int(place.max(initial=0)) + 1, _LEAST_ROWS)

        def laid(values: np.ndarray, padding: Any) -> np.ndarray:
            array = np.full((size, len(datasets)), padding, values.dtype)
            array[place, lane[kept]] = values
            return array

        return Rows(
            laid(time[kept], 0.0 if with_upper else last[spare]),
            laid(merged.astype(float), 0.0),
            laid(profile[kept], profile[spare]),
            laid(last[kept], last[spare]) if with_upper else None,
        )

    intervals = rows(between, with_upper=True) if between.any() else None
    if intervals is not None and (upper - time < NARROW * upper)[between].any():
        intervals = NarrowIntervals(*intervals)
    return table, horizon, Sample(rows((event == 1) & ~between), rows(event == 0), intervals)
