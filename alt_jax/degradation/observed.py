"""Check readings against a model, and lay them out as the sample that its likelihood reads."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np
from scipy.special import ndtri, stdtr

from alt_jax.degradation.layout import LEAST_UNITS, Layout, Sample, padded
from alt_jax.degradation.model import (
    Degradation,
    GammaProcess,
    InverseGaussianProcess,
    as_read,
    distance_of,
    is_destructive,
    origin_of,
    process_title,
)
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.degradation.readings import (
    Readings,
    is_inexact,
    refuse_inexact,
    transformed,
    unit_name,
    unit_numbers,
)
from alt_jax.errors import InputError
from alt_jax.inference.parametrization import Fixed
from alt_jax.stress.profiles import ProfileTable

# A drift is clear at the first number of standard errors, and beyond doubt at the second.
_CLEAR, _CERTAIN = 2.0, 3.0
# A test of the drift takes this many values. This many that all lead away need no test.
_FEWEST, _MANY, _MOST_STRESSES = 3, 8, 50
# Readings get a note if they go less than this share of the way to the limit, or if those at time 0
# lie more than that share of it from the start.
_SHORT, _ASTRAY = 0.5, 0.05


def pack(
    model: Degradation, datasets: Sequence[Readings], fixed: Fixed
) -> tuple[DegradationProblem, Sample]:
    """Return the problem for all the readings' stresses, and a sample with a lane for each set."""
    layouts = [Layout.of(readings, is_destructive(model)) for readings in datasets]
    levels = [_checked_levels(model, *pair) for pair in zip(datasets, layouts, strict=True)]
    table, which = ProfileTable.concatenate([x.table for x in layouts]).distinct()
    firsts = np.cumsum([0, *(len(x.table.starts) for x in layouts)])
    layouts = [
        x._replace(table=table, profile=which[first + x.profile])
        for x, first in zip(layouts, firsts, strict=False)
    ]
    problem = DegradationProblem(model, table, np.max([x.horizon for x in layouts], axis=0), fixed)
    shape = padded([x.shape for x in layouts], LEAST_UNITS)
    bounded = any(is_inexact(readings).any() for readings in datasets)

    def lane(readings: Readings, layout: Layout, level: np.ndarray) -> Sample:
        cells = layout.cells(shape)[0][..., None]
        exact = ~is_inexact(readings)[layout.rows][cells] if bounded else None
        if problem.mechanism.by_steps:
            return Sample(layout.grid(shape), step=np.diff(level[cells], axis=1, prepend=0.0))
        return Sample(layout.grid(shape), level[cells], exact=exact)

    if len(datasets) == 1:
        problem.remarks = tuple(_remarks(model, datasets[0], layouts[0], levels[0]))
    lanes = map(lane, datasets, layouts, levels)
    return problem, jax.tree.map(lambda *x: np.concatenate(x, axis=-1), *lanes)


def _checked_levels(model: Degradation, readings: Readings, layout: Layout) -> np.ndarray:
    """Return the layout's readings less the origin, or raise if the process cannot give them."""
    level = transformed(readings, model.log)[layout.rows] - origin_of(model)
    if not is_destructive(model):
        refuse_inexact(readings, process_title(model.process))
    elif len(again := np.flatnonzero(layout.place)):
        raise InputError(
            f"{unit_name(readings, layout.rows[again[0]])} has several readings, but Destructive() "
            "takes each for a unit of its own. For repeated readings use another process, such as "
            "Paths()."
        )
    initial, drift = _drift(model, layout, level)
    if drift < -_CERTAIN:
        start = as_read(model, initial)
        side, way = ("above", "fall") if model.limit > start else ("below", "rise")
        raise InputError(
            f"The limit {model.limit:g} is {side} the start, {start:g}, but the readings {way} "
            f"from there. Check limit={'' if is_destructive(model) else ' and start='}."
        )
    if isinstance(model.process, GammaProcess | InverseGaussianProcess):
        _refuse_falling_back(model, readings, layout, level)
    return level


def _drift(model: Degradation, layout: Layout, level: np.ndarray) -> tuple[float, float]:
    """Return the level at first, and the drift from it towards the limit as a normal score.

    A low stress may show none, so each stress is tested besides the whole, and the clearest counts.
    """
    initial, rows = 0.0, np.flatnonzero(np.append(np.diff(layout.unit) > 0, True))
    if is_destructive(model):
        initial = level[layout.time == layout.time.min()].mean()
    elif len(rows) < _FEWEST:
        rows = np.arange(len(level))
    towards = (level - initial) * np.sign(distance_of(model) - initial)
    if not is_destructive(model) and len(level) >= _MANY and (towards < 0).all():
        return initial, -np.inf

    def score(rows: np.ndarray) -> float:
        values, freedom = towards[rows], len(rows) - 1 - is_destructive(model)
        if is_destructive(model):
            r = np.corrcoef(np.sqrt(layout.time[rows]), values)[0, 1]
            ratio = r * np.sqrt(freedom / np.maximum(1 - r * r, 0.0))
        else:
            ratio = values.mean() / values.std() * np.sqrt(freedom)
        return np.sign(ratio) * -ndtri(np.minimum(len(groups) * stdtr(freedom, -abs(ratio)), 0.5))

    profiles = range(len(layout.horizon) if 1 < len(layout.horizon) <= _MOST_STRESSES else 0)
    groups = [rows, *(rows[layout.profile[rows] == k] for k in profiles)]
    groups = [each for each in groups if len(each) >= _FEWEST]
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = [x for x in map(score, groups) if not np.isnan(x)]
    best = max(scores, default=np.nan)
    return initial, best if not best < _CLEAR else min(scores)


def _refuse_falling_back(
    model: Degradation, readings: Readings, layout: Layout, level: np.ndarray
) -> None:
    first = layout.place == 0
    step = np.where(first, level, np.diff(level, prepend=0.0)) / distance_of(model)
    if len(bad := np.flatnonzero(step <= 0)):
        k, rows = bad[0], layout.rows
        before = f"the start, {model.start:g}," if first[k] else f"{readings.value[rows[k - 1]]:g}"
        others = f" (as do {len(bad) - 1} more readings)" * (len(bad) > 1)
        raise InputError(
            f"{unit_name(readings, rows[k])} goes from {before} to {readings.value[rows[k]]:g} at "
            f"time {layout.time[k]:g}{others}, but under {model.process} every reading is nearer "
            f"the limit, {model.limit:g}, than the last. Use Paths() or WienerProcess(), which "
            "allow for noise."
        )


def _remarks(
    model: Degradation, readings: Readings, layout: Layout, level: np.ndarray
) -> Iterator[str]:
    """Yield what the readings show, with no fit, that puts a life in doubt."""
    initial, drift = _drift(model, layout, level)
    distance = distance_of(model) - initial
    last = layout.time == layout.horizon[layout.profile]
    with np.errstate(divide="ignore", invalid="ignore"):
        sums = (np.bincount(layout.profile[last], x) for x in (level[last] - initial, last[last]))
        reached = np.nanmax(np.divide(*sums) / distance)
    if drift < _CLEAR:
        yield (
            f"The readings show no clear drift towards the limit, {model.limit:g}. They bound life "
            "from below at best, and an estimate of it means little."
        )
    elif reached < _SHORT:
        yield (
            f"At the most worn stress, the last readings have gone only {reached:.0%} of the way "
            "to the limit. Every life rests on the path's keeping its form beyond them."
        )
    new = transformed(readings, model.log)[(readings.time == 0) & ~np.isnan(readings.value)]
    if not is_destructive(model) and len(new):
        astray = np.abs(new - origin_of(model)).mean() / abs(distance)
        if astray > _ASTRAY:
            yield (
                f"The readings at time 0 lie {astray:.0%} of the way to the limit from start="
                f"{model.start:g}, on average, but every path begins there. Check start=, or read "
                "with relative=True."
            )
    if idle := int(unit_numbers(readings).max()) + 1 - layout.shape[0]:
        yield f"{idle} unit(s) have no reading that counts, and are left out."
