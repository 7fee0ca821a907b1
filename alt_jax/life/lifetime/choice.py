"""The choice of the `Lifetime` class that a model's structure calls for."""

from typing import assert_never

from alt_jax.errors import InputError
from alt_jax.life.changes import CumulativeExposure, TamperedFailureRate
from alt_jax.life.lifetime.base import Exposure, Lifetime, ModelStructure, Tamper
from alt_jax.life.lifetime.competing import Competing
from alt_jax.life.lifetime.exposure import Rescaled, Restarted
from alt_jax.life.lifetime.tampering import Tampered
from alt_jax.life.model import Model
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.stress.links import HazardFactor
from alt_jax.stress.profiles import ProfileTable
from alt_jax.stress.schedule import Schedule


def lifetime(structure: ModelStructure, point: Coordinates, schedule: Schedule) -> Lifetime:
    """Return the distribution of life on a schedule, at one point in each lane."""
    if len(structure.causes) == 1:  # a target may leave out all the others
        return lifetime(
            structure.causes[0].structure, structure.causes[0].of(point), schedule.part(0)
        )
    if structure.causes:
        return Competing(structure, point, schedule, lifetime)
    if isinstance(structure.rule, Tamper):
        return Tampered(structure, point, schedule)
    if isinstance(structure.rule, Exposure):
        return (Rescaled if structure.rescales_time else Restarted)(structure, point, schedule)
    assert_never(structure.rule)


def rule_of_change(model: Model, table: ProfileTable) -> Exposure | Tamper:
    """Return the rule that compiled code follows for a model's `change`, under those profiles."""
    proportional = isinstance(model.link, HazardFactor)
    if isinstance(model.change, CumulativeExposure):
        return Tamper(proportional) if proportional else Exposure()
    if isinstance(model.change, TamperedFailureRate):
        # With no change of stress the rules agree, and exposure is the quicker.
        changes = table.starts.shape[1] > 1
        return Tamper(proportional) if changes or proportional else Exposure()
    raise InputError(
        f"{model.change!r} is not a rule that alt_jax knows. Use CumulativeExposure() or "
        "TamperedFailureRate(), or write your rule as a CustomModel."
    )
