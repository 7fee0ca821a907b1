"""The Bayes estimator and its losses."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from alt_jax import limits, validation
from alt_jax.errors import InputError
from alt_jax.inference.bayes.marginals import Marginal
from alt_jax.inference.estimator import Estimator

Prior = Mapping[str, Any] | Callable[[dict[str, Any]], Any]

# With fewer draws, the sampler could not tell whether it had failed.
_LEAST_DRAWS = 100


def _not_zero(value: object, name: str) -> float:
    if not (checked := validation.number(value, name)):
        raise InputError(f"{name} must not be 0, at which the loss is 0 for every estimate.")
    return checked


@dataclass(frozen=True)
class Linex:
    """The loss under which a target g is estimated by −ln E exp(−c·g) / c.

    `c` is per unit of the target. If it is positive, an estimate that is too high costs the more.

    >>> Linex(1)
    Linex(c=1.0)
    """

    c: float

    def __post_init__(self) -> None:
        validation.assign(self, c=_not_zero(self.c, "c"))


@dataclass(frozen=True)
class Entropy:
    """The general entropy loss, under which a positive target g is estimated by (E g^−q)^(−1/q).

    >>> Entropy(1)
    Entropy(q=1.0)
    """

    q: float

    def __post_init__(self) -> None:
        validation.assign(self, q=_not_zero(self.q, "q"))


Loss = str | Linex | Entropy


def checked_loss(loss: object) -> Loss:
    if isinstance(loss, Linex | Entropy) or (
        isinstance(loss, str) and loss in ("squared", "absolute")
    ):
        return loss
    raise InputError(
        f"Unknown loss {loss!r:.80}. Choose from: 'squared', 'absolute', Linex(c), Entropy(q)."
    )


@dataclass(frozen=True, eq=False, repr=False)
class Bayes(Estimator):
    """The estimate that has the least expected `loss` under the posterior.

    Args:
        prior, draws, sampler: as in `posterior`.
        loss: "squared" gives the mean, and "absolute" the median; or `Linex(c)` or `Entropy(q)`.

    >>> import alt_jax as aj, scipy.stats
    >>> aj.Bayes({"scale": scipy.stats.invgamma(3, scale=6)}, loss=aj.Linex(1))
    Bayes({'scale': invgamma(3, scale=6)}, loss=Linex(c=1.0), draws=4000)
    """

    _has_errors = True

    prior: Prior
    loss: Loss = "squared"
    draws: int = 4000
    sampler: str = "auto"

    def __post_init__(self) -> None:
        draws = limits.counted(self.draws, "draws", "draws", least=_LEAST_DRAWS)
        prior = dict(self.prior) if isinstance(self.prior, Mapping) else self.prior
        validation.assign(self, prior=prior, loss=checked_loss(self.loss), draws=draws)
        marginals_of(prior)
        validation.one_of(self.sampler, ("auto", "chains"), "sampler")

    def _value(self) -> tuple[Any, ...]:
        marginals = marginals_of(self.prior)
        return (
            self.prior if callable(self.prior) else frozenset(marginals.items()),
            self.loss,
            self.draws,
            self.sampler,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bayes) and self._value() == other._value()

    def __hash__(self) -> int:
        return hash(self._value())

    def __repr__(self) -> str:
        shown = (
            getattr(self.prior, "__name__", self.prior)
            if callable(self.prior)
            else marginals_of(self.prior)
        )
        sampler = ", sampler='chains'" * (self.sampler == "chains")
        return f"Bayes({shown}, loss={self.loss!r}, draws={self.draws}{sampler})"


def marginals_of(prior: Prior) -> dict[str, Marginal]:
    """Return each parameter's checked prior by name. A prior that is a function has none."""
    if isinstance(prior, Mapping):
        return {name: Marginal.of(name, frozen) for name, frozen in prior.items()}
    if not callable(prior) or hasattr(prior, "logpdf"):
        raise InputError(
            "prior must be a dict from parameters to frozen SciPy distributions, such as {'shape': "
            f"scipy.stats.gamma(2)}}, or a JAX function of the parameter dict, not {prior!r:.80}."
        )
    return {}
