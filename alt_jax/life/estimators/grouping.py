"""A chunk's samples group by group, as a user's objective sees them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import limits
from alt_jax.engine.arrays import every, largest
from alt_jax.engine.chunks import Chunk, bucket
from alt_jax.engine.lanes import Lanes, Shared, is_shared, unshare
from alt_jax.inference.estimator import GroupRows
from alt_jax.life.estimators.ordering import in_order, positions
from alt_jax.life.likelihood.sample import Rows, Sample
from alt_jax.life.problem import LifeProblem

# Observed groups with up to so many failures, intervals and survivors share one compilation.
_LEAST_ROWS = 32, 8, 8
_BYTES_A_ROW = 40


class RowsByGroup(NamedTuple):
    """The rows of a chunk's samples, arranged by group: the units that share a profile."""

    rows: GroupRows  # each column has the shape (rows, groups, lanes)
    profiles: np.ndarray  # each group's index in the schedule


def by_group(problem: LifeProblem, chunk: Chunk, sample: Sample) -> RowsByGroup:
    """Arrange a chunk's rows by group.

    Where all lanes have the same rows for each group, the samples stay on the device.
    """
    sample, group_of = in_order(problem, chunk, sample), problem.table.distinct()[1]
    profiles = np.unique(group_of, return_index=True)[1].astype(np.int32)
    kinds = sample.failures, sample.intervals, sample.survivors
    given = kinds, sample.failures and positions(chunk, sample)
    if all(is_shared(rows.profile) for rows in sample.kinds()):
        alike = [rows and _alike(group_of[rows.profile.value], len(profiles)) for rows in kinds]
        found, gapless = chunk.run(_arrange, None, Shared(alike), *given)
        if chunk.fetch(gapless).all():
            return RowsByGroup(found, profiles)
    packed = [
        rows and _packed(rows, group_of, least)
        for rows, least in zip(chunk.fetch(kinds), _LEAST_ROWS, strict=True)
    ]
    return RowsByGroup(chunk.run(_arrange, None, packed, *given)[0], profiles)


def _alike(group: np.ndarray, groups: int) -> np.ndarray:
    """Return row indices of shape (rows, groups), where all lanes have the same layout."""
    return _places(group[:, None], groups, least=None)[..., 0]


def _packed(rows: Rows, group_of: np.ndarray, least: int) -> np.ndarray:
    """Return each lane's own row indices by group, leaving out the rows with no unit."""
    groups, profile = group_of.max() + 1, unshare(rows.profile).reshape(len(rows.time), -1)
    return _places(np.where(rows.count > 0, group_of[profile], groups), groups, least)


def _places(group: np.ndarray, groups: int, least: int | None) -> np.ndarray:
    """Return the index of the row for each place, of shape (rows, groups, lanes), or −1."""
    order = np.argsort(group, axis=0, kind="stable")
    group = np.take_along_axis(group, order, axis=0)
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


def _arrange(
    _: None, places: list[Array], kinds: tuple[Rows, ...], position: Array | None
) -> tuple[GroupRows, Array]:
    """Gather the rows by group, and say if each lane has no padding among a group's failures."""
    columns = zip(kinds, places, (1, 1, 0), (position, None, None), strict=True)
    parts = [_taken(*given) for given in columns if given[0]]
    real = parts[0].count > 0
    gapless = every(every(real[:-1] | ~real[1:])) | (position is None)
    rows = GroupRows(*map(jnp.concatenate, zip(*parts, strict=True)))
    last = largest(jnp.where(rows.count > 0, rows.upper, 0.0))
    last = jnp.where(last > 0, last, 1.0)
    none = jnp.zeros_like(last)
    pairs = zip(rows, (last, none, last, none, none), strict=True)
    return GroupRows(*(jnp.where(rows.count > 0, *pair) for pair in pairs)), gapless


def _taken(rows: Rows, places: Array, event: int, position: Array | None) -> GroupRows:
    """Gather one kind of row at the indices `places`, with a count of 0 where those are −1."""

    def column(values: Lanes) -> Array:
        values, at = jnp.asarray(values, float), jnp.maximum(places, 0)
        return values[at] if at.ndim == 2 else jnp.take_along_axis(values[:, None], at, axis=0)

    time, filled = column(rows.time), (places >= 0).reshape(*places.shape[:2], -1)
    return GroupRows(
        time,
        jnp.full_like(time, event),
        time if rows.upper is None else column(rows.upper),
        jnp.where(filled, column(rows.count), 0.0),
        jnp.zeros_like(time) if position is None else column(position),
    )
