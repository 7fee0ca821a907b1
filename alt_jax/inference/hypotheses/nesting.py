"""Where a null hypothesis lies in the model, which decides the law of the likelihood ratio.

The null is inside the model if some point of the model gives every sample the null's likelihood.
That point is sought by least squares, over samples that are drawn under the null.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, erfc

from alt_jax.engine.chunks import Chunk
from alt_jax.errors import InputError
from alt_jax.inference.draws import Draws
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Problem, Sampler, kind_of
from alt_jax.inference.parametrization import Fixed
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.numerics.random import root_key

PILOT_SAMPLES = 64
# Log-likelihoods that differ by no more than this, or by this share of their size, are equal.
_ABSOLUTE, _RELATIVE = 1e-5, 1e-9
# The model is flat in a direction in which the scores are this small, relative to their largest.
_FLAT = 1e-5
# A coordinate is on its bound of 0 if it is fewer than this many standard errors from it.
_ON_THE_BOUND = 1e-3


class Nesting(NamedTuple):
    """The degrees of freedom of a null, and how many of them hold a parameter on its bound."""

    df: int
    on_bound: int = 0
    regular: bool = True  # False if the null is a limit of the model, or leaves a parameter open

    def require_chi_squared(self, title: str) -> None:
        if self.on_bound > 1 or not self.regular:
            raise InputError(
                f"The null {title} lies at a corner or a limit of the model, or leaves a parameter "
                "open, so the likelihood ratio is not chi-squared. Give resamples=, such as 999."
            )

    def p_values(self, statistic: np.ndarray) -> np.ndarray:
        """Return the tail of χ², or on a bound that of Self and Liang's (1987) even mixture."""
        # On one degree of freedom, `chdtrc` takes a third as long as the fit, and `erfc` far less.
        tail = erfc(np.sqrt(statistic / 2)) if self.df == 1 else chdtrc(self.df, statistic)
        if not self.on_bound:
            return tail
        return (tail + (chdtrc(self.df - 1, statistic) if self.df > 1 else statistic == 0)) / 2


def title_of(null: Any) -> str:
    if isinstance(null, Mapping):
        return ", ".join(f"{name}={value:g}" for name, value in null.items())
    return kind_of(null).title(null)


def narrowed(null: Any, wide: Problem, set_up: Callable[[Any, Fixed], Problem]) -> Problem:
    """Return the problem of the null, which holds whatever `wide` holds and it has too."""
    if isinstance(null, Mapping):
        held = wide.check(null, "null", complete=False)
        if both := held.keys() & wide.fixed.keys():
            raise InputError(f"The null sets {min(both)}, which fixed= holds in every fit.")
        return set_up(wide.model, wide.fixed | held)
    if kind_of(null) is not wide.kind:
        raise _outside(null, wide, "it is another kind of model")
    names = set_up(null, None).names
    narrow = set_up(null, {name: x for name, x in wide.fixed.items() if name in names})
    if narrow.free.sum() >= wide.free.sum():
        counts = f"it has {narrow.free.sum()} free parameter(s), and the model {wide.free.sum()}"
        raise _outside(null, wide, counts)
    return narrow


def of_held(null: Mapping[str, float], wide: Problem) -> Nesting:
    """Return the nesting of a null that holds some parameters."""
    held = np.isin(wide.names, list(null))
    values = np.array([null.get(name, np.nan) for name in wide.names])
    # A threshold moves the edge of the support, where the usual theory fails.
    on_bound = wide.nonnegative & (values == wide.fractions)
    return Nesting(len(null), int(on_bound.sum()), not (held & wide.thresholds).any())


def of_model(sampler: Sampler, point: np.ndarray, wide: Problem) -> Nesting:
    """Return the nesting of the sampler's model at `point`, or raise if it is not inside `wide`."""
    narrow, chunk = sampler.problem, Chunk(sampler.tiling, PILOT_SAMPLES)
    try:
        wide = wide.kind.for_study(wide.model, sampler, wide.fixed)
    except InputError as error:
        raise _outside(narrow.model, wide, "the model cannot read its samples") from error
    draws = Draws.of_replicates(root_key(0, "null"))
    sample = sampler.draw(chunk, sampler.at(point[:, None]), draws).sample
    wanted = narrow.log_likelihoods(chunk, sample, point[:, None].repeat(chunk.used, axis=1))
    start = middle_of(wide, chunk.fetch(Newton().estimate(wide, chunk, sample, None)))

    def misses(free: np.ndarray) -> np.ndarray:
        at = start[:, None].repeat(chunk.used, axis=1)
        at[wide.free] = free[:, None]
        return np.nan_to_num(wide.log_likelihoods(chunk, sample, at) - wanted, nan=1e6).clip(-1e6)

    floors = np.where(wide.nonnegative, 0.0, -np.inf)[wide.free]
    from scipy import optimize  # slow to import

    found = optimize.least_squares(
        misses, start[wide.free], "3-point", (floors, np.inf), "dogbox", gtol=None, x_scale="jac"
    )
    if (np.abs(found.fun) > _ABSOLUTE + _RELATIVE * np.abs(wanted)).any():
        raise _outside(narrow.model, wide, "no parameters of the model give its likelihood")
    errors = 1 / np.sqrt((found.jac**2).mean(axis=0).clip(min=1e-300))
    on_bound = found.x - floors < _ON_THE_BOUND * errors
    scaled = found.jac * np.where(wide.domain.logarithmic[wide.free, 0], 1.0, errors)
    spread = np.linalg.svd(scaled, compute_uv=False)
    regular = spread[-1] > _FLAT * spread[0] and not (wide.thresholds[wide.free] & on_bound).any()
    own = (narrow.nonnegative & narrow.free & (point == 0)).sum()
    df = wide.free.sum() - narrow.free.sum()
    return Nesting(int(df), int(max(on_bound.sum() - own, 0)), bool(regular))


def middle_of(problem: Problem, estimates: Estimates) -> np.ndarray:
    """Return the median of the estimates in each coordinate, or a valid point if there is none."""
    points = np.asarray(estimates.maximum.point)[:, estimates.usable]
    return np.median(points, axis=1) if points.size else np.array(problem.usual_point)


def _outside(null: Any, wide: Problem, reason: str) -> InputError:
    return InputError(
        f"The null {title_of(null)} is not inside the model {wide.kind.title(wide.model)}: "
        f"{reason}. To rank models that are not nested, use compare."
    )
