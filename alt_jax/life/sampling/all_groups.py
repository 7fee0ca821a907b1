"""Simulation of all the groups of a plan in one compiled call, into one table of each kind of row.

Groups that need the same code are simulated in one loop, so that it is compiled once. A tile's
groups are joined while they are still in the cache.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.engine.chunks import bucket
from alt_jax.engine.tiles import for_accelerator
from alt_jax.engine.tracing import Traced
from alt_jax.life.censoring.rules import Rule
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.likelihood.sample import ROW_BLOCK
from alt_jax.life.sampling import users_scheme
from alt_jax.life.sampling.by_event import (
    CountedRows,
    GroupStructure,
    QuantileTable,
    RuleArrays,
    SimulatedGroup,
    most_events,
    most_withdrawals,
    simulate_by_event,
)
from alt_jax.life.sampling.by_failure import StageArrays, simulate_by_failure
from alt_jax.life.sampling.by_unit import StopTimeArrays, simulate_by_unit
from alt_jax.stress.schedule import Schedule

# Plans with up to this many rows of failures, or this many groups alike, share one compilation.
LEAST_ROWS, _LEAST_GROUPS = 32, 4
# A group's rows come in four parts: failures, the other units of sets that failed, survivors and
# intervals. Each goes to the table of failures (0), survivors (1) or intervals (2).
_TABLE_OF_PART = (0, 1, 1, 2)

Simulator = Callable[..., SimulatedGroup]


class PreparedGroup(NamedTuple):
    """One group of a plan, with the function that simulates it and the arrays that this reads."""

    rule: Rule
    simulator: Simulator
    rule_arrays: RuleArrays | StopTimeArrays | StageArrays | None
    rows: tuple[int, int, int]  # how many failures, survivors and intervals can fill
    events: int = 0
    own: Traced | None = None

    @classmethod
    def of(cls, units: int, rule: Rule) -> "PreparedGroup":
        """Choose the simulator that suits a group's censoring rule, and count the rows it needs."""
        n = units // rule.size
        if rule.own is not None:
            own = users_scheme.trace(rule, n)
            rows = _blocks(n), _blocks(n), _blocks(n) * (len(own.result) == 3)
            return cls(rule, users_scheme.simulate_users_scheme, None, rows, own=own)
        if rule.stops is not None:
            rows = _blocks(n), _blocks(n), _blocks(n) * bool(rule.stops.unwatched)
            stops = StopTimeArrays.of(rule.stops, bucket(n, LEAST_ROWS))
            return cls(rule, simulate_by_unit, stops, rows)
        if rule.stages is not None:
            stages = StageArrays.of(n, rule.stages, most := rule.most_failures(units))
            rows = _blocks(most), int(stages.rows.max()) + 1, 0
            return cls(rule, simulate_by_failure, stages, rows)
        events, survivors = most_events(n, rule), most_withdrawals(rule)
        rows = (
            (0, survivors, len(rule.times)) if rule.inspected else (_blocks(events), survivors, 0)
        )
        return cls(rule, simulate_by_event, RuleArrays.of(n, rule), rows, events)

    @property
    def parts(self) -> tuple[int, int, int, int]:
        """How many rows each of the four parts can fill."""
        failures, survivors, intervals = self.rows
        return failures, failures * (self.rule.size > 1), survivors, intervals

    @property
    def code(self) -> Hashable:
        """What groups must have in common to be simulated by the same code."""
        leaves, layout = jax.tree.flatten(self.rule_arrays)
        shapes = tuple(x.shape for x in leaves)
        return self.simulator, self.own, self.rule.size, tuple(map(bool, self.rows)), layout, shapes


def _blocks(rows: int) -> int:
    """Round a number of rows up to whole blocks."""
    return -(-rows // ROW_BLOCK) * ROW_BLOCK


def structure_of(
    groups: Sequence[PreparedGroup], model: ModelStructure, accelerated: bool
) -> GroupStructure:
    """Return sizes that hold any of these groups, which share their `code`."""
    failures, survivors, _ = map(max, zip(*(group.rows for group in groups), strict=True))
    failures = bucket(failures, LEAST_ROWS) if failures else 0
    events = (failures or bucket(max(x.events for x in groups))) if accelerated else None
    size, own = groups[0].rule.size, groups[0].own
    return GroupStructure(model, failures, bucket(survivors), events, size, own)


class _Alike(NamedTuple):
    """The groups that share their code. Arrays have a first axis over those, with padding."""

    how_many: np.int32
    numbers: np.ndarray  # in the plan
    rule_arrays: Any
    first: np.ndarray  # (groups, parts): the row of its table at which each part begins
    used: np.ndarray  # (groups, parts)


class PlanStructure(NamedTuple):
    """The static description of a plan, for which its simulator is compiled."""

    simulators: tuple[tuple[Simulator, GroupStructure], ...]
    sizes: tuple[int, ...]  # the rows of each table, or 0 if it has none


class PlanLayout:
    """The place of each group's rows in the tables.

    Attributes:
        profiles: for each table, each row's group. Padding repeats the last.
        numbers: the arrays that `simulate_plan` reads.
    """

    def __init__(self, groups: Sequence[PreparedGroup]) -> None:
        used, self._groups = np.array([group.parts for group in groups], np.int32), groups
        first, ends, self.profiles = np.zeros_like(used), [], []
        for table, least in enumerate((LEAST_ROWS, 1, 1)):
            counts = used[:, (parts := np.equal(_TABLE_OF_PART, table))]
            first[:, parts] = counts.cumsum().reshape(counts.shape) - counts
            owners = np.arange(len(groups), dtype=np.int32).repeat(counts.sum(axis=1))
            size = bucket(len(owners), least) if len(owners) else 0
            self.profiles.append(owners[np.arange(size).clip(max=len(owners) - 1)])
            ends.append(len(owners))
        self._by_code: dict[Hashable, list[int]] = defaultdict(list)
        for k, group in enumerate(groups):
            self._by_code[group.code].append(k)

        def alike(members: list[int]) -> _Alike:
            size = bucket(len(members), _LEAST_GROUPS) if len(members) > 1 else 1
            k = np.array(members, np.int32)[np.arange(size).clip(max=len(members) - 1)]
            arrays = jax.tree.map(lambda *x: np.stack(x), *(groups[i].rule_arrays for i in k))
            return _Alike(np.int32(len(members)), k, arrays, first[k], used[k])

        self.numbers = list(map(alike, self._by_code.values())), np.array(ends, np.int32)

    def structure(self, model: ModelStructure, accelerated: bool) -> PlanStructure:
        classes = ([self._groups[k] for k in members] for members in self._by_code.values())
        simulators = ((x[0].simulator, structure_of(x, model, accelerated)) for x in classes)
        return PlanStructure(tuple(simulators), tuple(map(len, self.profiles)))


def own_schedule(schedule: Schedule, group: Array | int) -> Schedule:
    """Return the schedule of one group's profile. An axis of length 1 serves all profiles."""
    return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, group, 1, -1), schedule)


def simulate_plan(
    plan: PlanStructure,
    schedule: Schedule,
    numbers: tuple[list[_Alike], Array],
    point: Array,
    key: Array,
    table: QuantileTable | None,
) -> list[CountedRows | None]:
    """Return the failures, survivors and intervals of all groups, with padding of count 0."""
    classes, ends = numbers

    def parts_of(number: int, k: Array | int) -> list[CountedRows | None]:
        (simulator, sizes), alike = plan.simulators[number], classes[number]
        group, arrays = jax.tree.map(lambda x: x[k], (alike.numbers, alike.rule_arrays))
        given = own_schedule(schedule, group), arrays, group.astype(jnp.uint32)
        return list(_in_units(sizes.size, simulator(sizes, *given, point, key, table)))

    if len(classes) == 1 == len(classes[0].numbers) and plan.simulators[0][1].size == 1:
        exact, _, *others = parts_of(0, 0)
        return list(map(_padded, (exact, *others), plan.sizes, ends))

    # Each part is written whole, so a table needs room beyond its end.
    failures, survivors, intervals = (
        jnp.zeros((size + max(size, LEAST_ROWS), point.shape[-1])) for size in plan.sizes
    )
    blanks = (
        CountedRows(failures, failures > 0),
        CountedRows(survivors, survivors),
        CountedRows(intervals, intervals, intervals),
    )
    tables = [rows if size else None for rows, size in zip(blanks, plan.sizes, strict=True)]
    for number, alike in enumerate(classes):

        def add(k: Array, tables: list[Any], number: int = number) -> list[Any]:
            tables, alike = list(tables), classes[number]
            for j, (rows, goal) in enumerate(zip(parts_of(number, k), _TABLE_OF_PART, strict=True)):
                if rows is not None and tables[goal] is not None:
                    tables[goal] = _written(tables[goal], rows, alike.first[k, j], alike.used[k, j])
            return tables

        # An accelerator would wait in a loop of no fixed length. Padding repeats the last group.
        count = len(alike.numbers) if for_accelerator() else alike.how_many
        tables = lax.fori_loop(0, count, add, tables)
    return list(map(_padded, tables, plan.sizes, ends))


def _in_units(size: int, simulated: SimulatedGroup) -> Iterator[CountedRows | None]:
    """Yield a group's four parts, with counts of sets of `size` turned into counts of units."""
    failures, survivors, intervals = simulated
    yield failures
    if size > 1 and failures is not None:
        yield failures._replace(count=failures.count * float(size - 1))
        yield survivors._replace(count=survivors.count * size)
    else:
        yield from (None, survivors)
    yield intervals


def _written(table: CountedRows, rows: CountedRows, first: Array, used: Array) -> CountedRows:
    """Write the first `used` of some rows into a table, from its row `first` on."""

    def column(whole: Array, part: Array) -> Array:
        old = lax.dynamic_slice_in_dim(whole, first, len(part))
        new = jnp.where(jnp.arange(len(part))[:, None] < used, part, old)
        return lax.dynamic_update_slice_in_dim(whole, new, first, 0)

    return jax.tree.map(column, table, rows)


def _padded(rows: CountedRows | None, size: int, used: Array) -> CountedRows | None:
    """Return a table of `size` rows, in which all beyond `used` repeat the last with count 0."""
    if rows is None or not size:
        return None
    if len(rows.time) == size:
        return rows
    kept = jnp.arange(size)[:, None] < used

    def column(whole: Array) -> Array:
        last = lax.dynamic_slice_in_dim(whole, used - 1, 1)
        return jnp.where(kept, jnp.pad(whole, [(0, size), (0, 0)])[:size], last)

    rows = jax.tree.map(column, rows)
    return rows._replace(count=jnp.where(kept, rows.count, jnp.zeros_like(rows.count)))
