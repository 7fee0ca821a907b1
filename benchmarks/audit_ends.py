"""Profile ends against a slow global search of the likelihood region, in NumPy and SciPy.

The search is differential evolution, with a population for each end. It uses no derivative, and
each point that it reports lies in the region, so an end inside such a point is surely too narrow.
"""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import alt_jax as aj
from alt_jax.engine.precision import double_precision
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.profile import profile
from alt_jax.results.fit import Fit, solution_of
from benchmarks.audit_region import MEANS, Region, family_of

LEVEL = 0.95
# An end counts as wrong if it is off by this share of itself (of its odds, for a probability).
MARGIN = 1e-3
FAULTS = "missing", "too narrow", "needlessly at the limit", "beyond the search"
_POPULATION, _GENERATIONS, _SEARCHES = 48, 500, 6
# The search keeps each coordinate this near the estimate's.
_BOX = 40.0
# Burr XII's ln shape has moved this far, or the generalized gamma's asinh q is this large.
_TOWARDS_AN_EDGE = 3.0
# A target has no bound if its extreme grows by this much from a box a quarter as wide.
_GROWTH = 0.25
# Beyond these, a logarithm stands for 0 or infinity, and a logit for 1.
_HUGE, _CERTAIN = 200.0, 20.0
# Samples are drawn until enough have an estimate, but at most this many times as many.
_MOST_DRAWS = 20

Box = tuple[np.ndarray, np.ndarray]  # the least and the greatest value of each coordinate

_TWO_SHAPES = [
    (aj.BurrXII(), {"shape": 3.0, "tail": 1.0}),
    (aj.GeneralizedGamma(), {"sigma": 0.5, "q": 0.4}),
]


class Case(NamedTuple):
    name: str
    model: aj.Model
    plan: aj.Plan
    truth: dict[str, float]
    targets: dict[str, Any]
    truncation: str = ""  # "entry" or "cutoff"

    def samples(self, size: int, seed: int) -> Iterator[aj.Data]:
        """Yield samples. Under truncation, about a third of the units are not on record."""
        for data in aj.simulate(self.model, self.plan, self.truth, size, seed=seed):
            if self.truncation:
                entering = self.truncation == "entry"
                stress = np.broadcast_to(data.stress, len(data))
                limit = (60.0 if entering else 110.0) / stress
                kept = (data.time > limit) == entering
                data = aj.Data(
                    data.time[kept], stress=stress[kept], **{self.truncation: limit[kept]}
                )
            yield data


def cases() -> Iterator[Case]:
    yield from _accelerated()
    yield from _on_ridges()
    yield from _with_cyclic_targets()


def _accelerated() -> Iterator[Case]:
    """Yield each family under each kind of test that it allows, with n from 8 to 30."""
    families = [
        (aj.Weibull(), {"shape": 2.678}),
        (aj.Lognormal(), {"sigma": 0.5}),
        (aj.Gamma(), {"shape": 4.0}),
        (aj.LogLogistic(), {"shape": 3.5}),
        (aj.GeneralizedRayleigh(), {"shape": 1.5}),
        (aj.Exponential(), {}),
    ]
    further = [
        (aj.InverseWeibull(), {"shape": 2.5}),
        (aj.Lomax(), {"shape": 0.7}),
        (aj.Gompertz(), {"shape": 0.1}),
        (aj.GeneralizedExponential(), {"shape": 3.0}),
        (aj.BirnbaumSaunders(), {"shape": 0.6}),
        (aj.InverseGaussian(), {"shape": 2.0}),
        *_TWO_SHAPES,
    ]
    sized = *itertools.product((8, 11, 16, 30), families), *itertools.product((11, 30), further)
    for n, (family, own) in sized:
        unit = float(np.log(family.quantile(0.632, **own, scale=1.0)))
        law = own | {"a": 9.842 - unit, "power": 3.998}
        steps = aj.Steps([250, 350, 370, 380, 390], [2, 3, 4, 5, 6, 7])
        yield _case("six steps", family, aj.InversePower(), [aj.Group(n, steps)], law, 2)
        two = aj.Group(n, aj.Steps([70], [1, 2]), aj.TypeII(n - n // 4))
        scales = own | {"scale_1": 100 / np.exp(unit), "scale_2": 40 / np.exp(unit)}
        yield _case("two steps", family, aj.Free(), [two], scales, 1)
        if isinstance(family, aj.Weibull | aj.Lognormal | aj.Gamma) or (family, own) in further:
            groups = [aj.Group(-(-n // 3), heat, aj.TypeI(3000)) for heat in (150, 175, 200)]
            heat = own | {"a": -10.5 - unit, "activation_energy": 0.7}
            yield _case("constant", family, aj.Arrhenius("C"), groups, heat, 110)
        if isinstance(family, aj.Weibull):
            ramps = [aj.Group(n // 2, aj.Ramp(1, rate)) for rate in (0.01, 0.03)]
            yield _case("ramps", family, aj.InversePower(), ramps, law, 2)
    for n in (8, 11, 16, 30):
        truth = {"alpha": 0.4, "theta": 0.6, "acceleration": 2.0}
        partial = [aj.Group(n, aj.Steps([0.9], [1, 2]))]
        yield _case("partial", aj.LinearFailureRate(), aj.AccelerationFactor(), partial, truth, 1)
        truth = {"theta": 1.2, "acceleration": 2.0}
        yield _case("partial", aj.Lindley(), aj.AccelerationFactor(), partial, truth, 1)


def _on_ridges() -> Iterator[Case]:
    """Yield tests at one level and at two, of models whose likelihood levels off somewhere."""
    weibull, lognormal = (aj.Weibull(), {"shape": 2.5}), (aj.Lognormal(), {"sigma": 0.5})
    gamma, logistic = (aj.Gamma(), {"shape": 4.0}), (aj.LogLogistic(), {"shape": 3.5})
    kinds = {
        "complete": [*_TWO_SHAPES, (aj.Lomax(), {"shape": 2.5}), (aj.Gompertz(), {"shape": 0.5})],
        "entry": [weibull, lognormal, gamma, logistic],
        "cutoff": [weibull, lognormal, gamma, logistic, (aj.Exponential(), {})],
        "threshold": [weibull, lognormal, gamma, logistic, (aj.Exponential(), {})],
        "fraction": [weibull, lognormal, (aj.Exponential(), {})],
    }
    for kind, families in kinds.items():
        for (family, own), levels, n in itertools.product(families, ([1], [1, 2]), (16, 40)):
            scale = 100 / float(family.quantile(0.632, **own, scale=1.0))
            link, truth = aj.Free(), own | {"scale": scale}
            if len(levels) > 1:
                link, truth = aj.InversePower(), own | {"a": np.log(scale), "power": 1.0}
            stop = aj.TypeI(130) if kind == "fraction" else None
            if kind == "threshold":
                family, truth = aj.Threshold(family), truth | {"threshold": 60.0}
            elif kind == "fraction":
                family, truth = aj.LimitedPopulation(family), truth | {"fraction": 0.5}
            groups = aj.constant_stress(n // len(levels), levels, stop).groups
            name = f"{kind}, {len(levels)} level(s)"
            case = _case(name, family, link, groups, truth, 1 / len(levels), mission=110)
            yield case._replace(truncation=kind if kind in ("entry", "cutoff") else "")


def _with_cyclic_targets() -> Iterator[Case]:
    """Yield constant-stress tests of units that will spend a third of each day at 150 °C."""
    daily = aj.Cyclic(aj.Steps([8], [150, 100]), 24)
    families = [(aj.Weibull(), {"shape": 2.5}), (aj.Lognormal(), {"sigma": 0.5})]
    for (family, own), n in itertools.product(families, (4, 10)):
        groups = [aj.Group(n, heat, aj.TypeI(5000)) for heat in (150, 175, 200)]
        truth = own | {"a": -10.5, "activation_energy": 0.7}
        case = _case("cyclic", family, aj.Arrhenius("C"), groups, truth, daily, mission=10_000)
        yield case._replace(targets={name: case.targets[name] for name in ("B10", "R", "mean")})


def _case(
    kind: str, family: Any, link: Any, groups: Any, truth: dict, use: Any, mission: float = 500
) -> Case:
    model, plan, stress = aj.Model(family, link), aj.Plan(groups), groups[0].stress
    mission = {"constant": 15_000, "two steps": 40, "partial": 0.3}.get(kind, mission)
    targets = {name: name for name in truth if name not in ("a", "scale_1")}
    targets |= {"B10": aj.Quantile(0.1, use), "R": aj.Reliability(mission, use)}
    if family_of(model) in MEANS and "fraction" not in truth:
        targets["mean"] = aj.MeanLife(use)
    if isinstance(stress, aj.Steps):
        targets["B40 on test"] = aj.Quantile(0.4, stress)  # it has a kink at each change
    return Case(f"{family}, {kind}, n = {plan.n}", model, plan, truth, targets)


def _floor(region: Region, top: np.ndarray) -> float:
    return region.log_likelihood(top[:, None])[0] - stats.chi2.ppf(LEVEL, 1) / 2


def extremes(
    region: Region, targets: list, top: np.ndarray, box: Box, rng: np.random.Generator
) -> np.ndarray:
    """Return the least and the greatest value found for each target, of shape (targets, 2).

    They are ∞ and −∞ if no point of the region is found in the box.
    """
    floor, (low, high) = _floor(region, top), (x[:, None, None] for x in box)
    top = top[:, None, None].clip(low, high)
    shape, signs = (2 * len(targets), _POPULATION), np.array([[-1], [1]])

    def merit(x: np.ndarray) -> np.ndarray:
        """Inside the region, the signed target. Outside it less, by the shortfall."""
        height = region.log_likelihood(x.reshape(len(x), -1)).reshape(shape) - floor
        parts = zip(targets, x.reshape(len(x), len(targets), -1).swapaxes(0, 1), strict=True)
        values = np.vstack([signs * region.target(y, t).reshape(2, -1) for t, y in parts])
        found = np.where(height >= 0, values.clip(-1e4, 1e4), -1e5 - np.log1p(-height))
        return np.where(np.isnan(found) | ((x < low) | (x > high)).any(axis=0), -np.inf, found)

    def others(x: np.ndarray, near: int) -> np.ndarray:
        """For each member, another within `near` places of it on a ring."""
        places = (np.arange(_POPULATION) + rng.integers(-near, near + 1, shape)) % _POPULATION
        return np.take_along_axis(x, places[None], axis=2)

    x = top + np.geomspace(0.02, 4, _POPULATION) * rng.standard_normal((len(top), *shape))
    x[..., 0] = top[..., 0]
    x = x.clip(low, high)
    best = merit(x)
    for generation in range(_GENERATIONS):
        # At first members breed with their neighbours only, so that several extremes are climbed.
        # At last they all move toward the best.
        share = generation / _GENERATIONS
        if generation % 50 == 49:
            # One population may have found a thin part of the region that holds another's end.
            leaders = np.take_along_axis(x, best.argmax(axis=1)[None, :, None], axis=2)[..., 0]
            guests = leaders[:, None, np.arange(_POPULATION) % shape[0]].repeat(shape[0], axis=1)
            found = np.where(np.arange(_POPULATION) < shape[0], merit(guests), -np.inf)
            x, best = np.where(found > best, guests, x), np.maximum(found, best)
        near = 3 if share < 0.6 else _POPULATION // 2
        leader = np.take_along_axis(x, best.argmax(axis=1)[None, :, None], axis=2)
        base = others(x, near) if share < 0.75 else (x + leader) / 2
        far = _POPULATION // 2 if generation % 4 == 0 else near
        trial = base + rng.uniform(0.3, 1, shape) * (others(x, near) - others(x, far))
        found = merit(trial)
        x, best = np.where(found > best, trial, x), np.maximum(found, best)
    return np.where(best > -1e5, best, -np.inf).max(axis=1).reshape(-1, 2) * signs.T


def _boxes(region: Region, top: np.ndarray, reach: float) -> Iterator[Box]:
    """Yield the box around the estimate, and its parts that lead to a law with a sharp edge.

    There the region may have a separate part, too thin for a search of the whole to come upon.
    """
    low, high, position = top - reach, top + reach, np.arange(len(top))
    yield low, high
    if region.family == "BurrXII":
        yield np.where(position == 0, top + _TOWARDS_AN_EDGE, low), high
    if region.family == "GeneralizedGamma":
        yield np.where(position == 1, _TOWARDS_AN_EDGE, low), high
        yield low, np.where(position == 1, -_TOWARDS_AN_EDGE, high)


def verdicts(case: Case, fit: Fit, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    """Yield a description of each end, and "right" or one of `FAULTS`."""
    with double_precision():
        fitted = Fitted.of(solution_of(fit), case.targets)
        ours = profile(fitted, Confidence(LEVEL))[..., 0]
    # A target that is infinite at the estimate, as a mean may be, has no interval.
    kept = np.flatnonzero(np.isfinite(fitted.near.value[:, 0]))
    names = [list(case.targets)[k] for k in kept]
    targets, region = [case.targets[name] for name in names], Region(fit, case.plan)
    top = region.point(fit.params)

    ends = np.array([region.working(*pair) for pair in zip(targets, ours[kept], strict=True)])
    most = np.array([[_CERTAIN if isinstance(x, aj.Reliability) else _HUGE] for x in targets])
    may_be_zero = [x in case.model.distribution.nonnegative for x in targets]
    least = np.where(may_be_zero, -30.0, -_HUGE)[:, None]
    is_slope = np.array([[x in ("power", "activation_energy")] for x in targets])
    at_limit = np.isinf(ends)
    ends = np.clip(ends, least, most) * [-1, 1]

    def search(reach: float) -> np.ndarray:
        each = [extremes(region, targets, top, box, rng) for box in _boxes(region, top, reach)]
        return (np.clip(each, least, most) * [-1, 1]).max(axis=0)

    found, near = search(_BOX), np.full(ends.shape, np.inf)
    for attempt in range(_SEARCHES):
        short = (found - ends) / np.where(is_slope, np.abs(found).max(axis=1, keepdims=True), 1)
        beyond = (short < -MARGIN) & ~(at_limit & (found - near > _GROWTH))
        if "threshold" in names and found[names.index("threshold"), 1] == 1:
            # The region reaches the first failure, where a shape can make the likelihood infinite.
            beyond &= ~(at_limit & np.array([[x in region.own] for x in targets]))
        if not beyond.any() or attempt == _SEARCHES - 1:
            break
        # Where we go further, the search may have missed a thin part, and tries again.
        if np.isinf(near).all() and (beyond & at_limit).any():
            near = search(_BOX / 4)
        else:
            found = np.maximum(found, search(_BOX))
    faults = [np.isnan(short), short > MARGIN, beyond & at_limit, beyond]
    for (k, side), verdict in np.ndenumerate(np.select(faults, FAULTS, "right")):
        ours, theirs = (x[k, side] * (2 * side - 1) for x in (ends, found))
        yield (
            f"{('lower', 'upper')[side]} {names[k]}: {ours:.5g}, against {theirs:.5g}",
            str(verdict),
        )


def fits(case: Case, size: int, seed: int) -> Iterator[Fit]:
    """Yield the fits of the first `size` samples that have an estimate."""

    def fitted(data: aj.Data) -> Fit | None:
        try:
            return aj.fit(case.model, data)
        except aj.EstimationError:
            return None

    return itertools.islice(filter(None, map(fitted, case.samples(_MOST_DRAWS * size, seed))), size)


def audit(case: Case, size: int, seed: int = 0) -> Counter:
    counts, rng = Counter(), np.random.default_rng(seed)
    for fit in fits(case, size, seed):
        with np.errstate(all="ignore"):
            for end, verdict in verdicts(case, fit, rng):
                counts.update(["ends", *({verdict} & set(FAULTS))])
                if verdict in FAULTS:
                    print(f"{verdict}, {end}, in {fit!r}", flush=True)
    return counts
