"""What a study says beside its tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from alt_jax.numerics.newton import Outcome
from alt_jax.studies.cells import Cell

_MOST_SHOWN = 5


class Gap(NamedTuple):
    """Replicates of one cell that have an estimate, but no interval by one method."""

    method: str
    phrase: str


def gaps_in(cell: Cell, ends_by_method: Mapping[str, np.ndarray]) -> Iterator[Gap]:
    status = cell.replicates.status
    usable, bounded = status <= Outcome.BOUNDARY, status == Outcome.BOUNDARY
    for method, ends in ends_by_method.items():
        lacking = usable & np.isnan(ends).any(axis=(0, 1, 2))
        if lacking.any():
            on_boundary = (lacking & bounded).sum()
            why = f" ({on_boundary} on a boundary)" if on_boundary else ""
            yield Gap(
                method, f"{lacking.sum()} of {usable.sum()} for {method!r}{_where(cell)}{why}"
            )


def on_gaps(gaps: Sequence[Gap]) -> str:
    more = f"; and {len(gaps) - _MOST_SHOWN} more" if len(gaps) > _MOST_SHOWN else ""
    return (
        "Some replicates have an estimate but no interval, and coverage is taken over the rest: "
        f"{'; '.join(gap.phrase for gap in gaps[:_MOST_SHOWN])}{more}. See intervals()."
    )


def on_estimates(cells: Iterable[Cell]) -> list[str]:
    notes = [f"Estimates{_where(x)}. {note}" for x in cells if (note := on_replicates(x))]
    more = ["statuses() has more notes."] if len(notes) > _MOST_SHOWN else []
    return notes[:_MOST_SHOWN] + more


def on_replicates(cell: Cell, chosen: np.ndarray | bool = True) -> str:
    """How many of the chosen replicates have a note, and the first of them."""
    notes = cell.replicates.notes
    if notes is None or not len(having := np.flatnonzero((notes != "") & chosen)):
        return ""
    more = f" and {len(having) - 1} more" if len(having) > 1 else ""
    return f"Replicate {cell.numbers[having[0]]}{more}: {notes[having[0]]}"


def _where(cell: Cell) -> str:
    by = f" by {cell.role.name!r}" if cell.role else ""
    return f"{by} in {cell.case.name!r}" if cell.case.stream else by
