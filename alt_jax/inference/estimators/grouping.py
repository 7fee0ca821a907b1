"""A chunk's samples by group, with each group's failures in order and their plotting positions."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax import limits
from alt_jax.engine.arrays import every, largest, total
from alt_jax.engine.chunks import Chunk, bucket
from alt_jax.engine.lanes import Lanes, Shared, is_shared, unshare
from alt_jax.inference.estimators.estimator import GroupRows
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Rows, Sample

# Observed groups with up to so many failures, intervals and survivors share one compilation.
_LEAST_ROWS = 32, 8, 8
_BYTES_A_ROW = 40


class Grouped(NamedTuple):
    rows: GroupRows  # each column has the shape (rows, groups, lanes)
    profiles: np.ndarray  # each group's, in the schedule


def by_group(parametrization: Parametrization, chunk: Chunk, sample: Sample) -> Grouped:
    """Most plans give their failures in order, and those never leave the device."""
    group_of = parametrization.table.distinct()[1]
    profiles = np.unique(group_of, return_index=True)[1].astype(np.int32)
    kinds = sample.failures, sample.intervals, sample.survivors
    if all(is_shared(rows.profile) for rows in sample.kinds()):
        places = [
            rows and _as_they_come(group_of[rows.profile.value], len(profiles)) for rows in kinds
        ]
        found, in_order = chunk.run(_arrange, None, Shared(places), kinds)
        if chunk.fetch(in_order).all():
            return Grouped(found, profiles)
    sorting = [
        rows and _in_order(rows, group_of, least)
        for rows, least in zip(chunk.fetch(kinds), _LEAST_ROWS, strict=True)
    ]
    return Grouped(chunk.run(_arrange, None, sorting, kinds)[0], profiles)


def _as_they_come(group: np.ndarray, groups: int) -> np.ndarray:
    order = np.argsort(group, kind="stable")[:, None]
    return _places(order, group[order], groups, least=None)[..., 0]


def _in_order(rows: Rows, group_of: np.ndarray, least: int) -> np.ndarray:
    groups, profile = group_of.max() + 1, unshare(rows.profile).reshape(len(rows.time), -1)
    group = np.where(rows.count > 0, group_of[profile], groups)
    order = np.lexsort((rows.time, group), axis=0)
    return _places(order, np.take_along_axis(group, order, axis=0), groups, least)


def _places(order: np.ndarray, group: np.ndarray, groups: int, least: int | None) -> np.ndarray:
    """The row that goes in each place of shape (rows, groups, lanes), or −1. Groups are sorted."""
    number = np.arange(len(order))[:, None]
    begins = np.diff(group, axis=0, prepend=-1) > 0
    rank = number - np.maximum.accumulate(np.where(begins, number, 0), axis=0)
    row, lane = np.nonzero(group < groups)
    size = int(rank[row, lane].max(initial=0)) + 1
    shape = size if least is None else bucket(size, least), groups, order.shape[1]
    limits.check_memory(
        _BYTES_A_ROW * float(np.prod(shape)),
        f"{groups:,} stresses with up to {size:,} rows each",
        "Use maximum likelihood, or fewer distinct stresses.",
    )
    places = np.full(shape, -1, np.int32)
    places[rank[row, lane], group[row, lane], lane] = order[row, lane]
    return places


def _arrange(_: None, places: list[Lanes], kinds: tuple[Rows, ...]) -> tuple[GroupRows, Array]:
    """The rows, and whether each lane's failures are in order with no padding among them."""
    exact, *others = (rows and _taken(rows, at) for rows, at in zip(kinds, places, strict=True))
    parts = [
        GroupRows(time, jnp.full_like(time, event), upper, count, jnp.zeros_like(time))
        for part, event in zip((exact, *others), (1, 1, 0), strict=True)
        if part
        for time, upper, count in [part]
    ]
    in_order = jnp.ones(parts[0].time.shape[-1], bool)
    if exact:
        time, _, count = exact
        follows = (count[1:] == 0) | ((count[:-1] > 0) & (time[1:] >= time[:-1]))
        in_order = every(every(follows))
        parts[0] = parts[0]._replace(position=_positions(parts[0], parts[1:]))
    rows = GroupRows(*map(jnp.concatenate, zip(*parts, strict=True)))
    real = rows.count > 0
    last = largest(jnp.where(real, rows.upper, 0.0))
    last = jnp.where(last > 0, last, 1.0)
    padding = GroupRows(last, 0.0, last, 0.0, 0.0)  # type: ignore[arg-type]
    return GroupRows(
        *(jnp.where(real, *pair) for pair in zip(rows, padding, strict=True))
    ), in_order


def _taken(rows: Rows, places: Array) -> tuple[Array, Array, Array]:
    def column(values: Array) -> Array:
        values, at = jnp.asarray(values, float), jnp.maximum(places, 0)
        return values[at] if at.ndim == 2 else jnp.take_along_axis(values[:, None], at, axis=0)

    filled = (places >= 0).reshape(*places.shape[:2], -1)
    upper = rows.time if rows.upper is None else rows.upper
    return column(rows.time), column(upper), jnp.where(filled, column(rows.count), 0.0)


def _positions(exact: GroupRows, others: list[GroupRows]) -> Array:
    """1 − Π r/(r + 1) over the failures so far, for r at risk. Tied units share their mean."""
    time, count = (jnp.concatenate([getattr(x, k) for x in others]) for k in ("time", "count"))

    def add(k: Array, staying: Array) -> Array:
        return staying + jnp.where(time[k] >= exact.time, count[k], 0.0)

    staying = lax.fori_loop(0, len(time), add, jnp.zeros_like(exact.time))

    def step(
        state: tuple[Array, Array], row: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        (to_fail, surviving), (tied, beside) = state, row
        each = surviving / (to_fail + beside + 1)
        return (to_fail - tied, surviving - tied * each), 1 - surviving + (tied + 1) / 2 * each

    first = total(exact.count), jnp.ones_like(exact.time[0])
    return lax.scan(step, first, (exact.count, staying))[1]
