"""Warn of tables that can be read in two ways, with each reading and the argument that picks it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from alt_jax.files import names
from alt_jax.files.numbers import are_counts, numbers_in
from alt_jax.files.observations import Observations
from alt_jax.files.roles import Roles, is_inspected
from alt_jax.files.table import Column, shown


def as_lots(roles: Roles, rows: Observations) -> Iterator[str]:
    """Yield a warning if the status, beside a count, could be the number that failed of a lot."""
    if not (roles["count"] and roles["event"]) or roles["upper"] or roles["censored"]:
        return
    [count], [event] = roles["count"], roles["event"]
    numbered = names.is_customary(event.name, "failed") and are_counts(numbers_in(event))
    if numbered and (rows.count[rows.failed] > 1).any():
        name, failures = shown(count.name), rows.count[rows.failed].sum()
        yield (
            f"Column {shown(event.name)} was read as a status that all of a row's units share: "
            f"{failures:,.0f} of {rows.count.sum():,.0f} failed. If that is right, give "
            f"count={name}. If it is the number that failed in each lot, {rows.failed.sum():,} of "
            f"{rows.count.sum():,.0f} failed: give tested={name}."
        )


def as_repeated_units(unused: Sequence[Column], roles: Roles) -> Iterator[tuple[Column, str]]:
    """Yield a column that could name units which have several rows each, with a warning."""
    if roles["count"] or roles["upper"] or is_inspected(roles):
        return
    times = roles["time"][0].distinct[1]
    # Units are often numbered afresh at each stress.
    groups = [column.distinct[1] for role in ("stress", "profile") for column in roles[role]]
    for column in unused:
        named = names.suggests(column.name, "unit")
        # Under any other heading, a column is suspected only if many rows share their times.
        shared = len(unused) > 1 and 2 * len(roles["time"][0].distinct[0]) <= len(times)
        if not (named or shared) or (not named and names.suggests(column.name, "stress")):
            continue
        keys = pd.DataFrame(np.column_stack([column.distinct[1], *groups]))
        units, readings = (len(x.drop_duplicates()) for x in (keys, keys.assign(time=times)))
        if units < readings == len(times) and (named or 2 <= units <= len(times) / 2):
            name = shown(column.name)
            yield (
                column,
                f"Column {name} repeats, so the {len(times):,} rows look like repeated readings of "
                f"{units:,} unit(s), and not like lives. They were read as {len(times):,} units; "
                f"if that is right, give ignore={name}. Otherwise use read_readings and a "
                "Degradation, or keep one row for each unit, with the time at which it failed or "
                "was last seen working.",
            )
            return
