"""The rules for what a change of stress does to a unit."""

from dataclasses import dataclass

from alt_jax import validation


class Change:
    """The base class of the rules for what a change of stress does to a unit."""


@dataclass(frozen=True)
class CumulativeExposure(Change):
    """A unit's future depends only on the fraction already failed, and on the present stress.

    >>> import alt_jax as aj
    >>> aj.Model(aj.Weibull()).change
    CumulativeExposure()
    """


@dataclass(frozen=True)
class TamperedFailureRate(Change):
    """The hazard is that of a unit of the same age that was always at the present stress.

    With a `lag`, in the data's unit of time, the hazard runs in a straight line from the old one at
    a change to the new one that much later. That is the cumulative risk model.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Weibull(), change=aj.TamperedFailureRate())  # Khamis and Higgins's
    """

    lag: float = 0

    def __post_init__(self) -> None:
        validation.assign(self, lag=validation.nonnegative(self.lag, "lag"))
