"""Profile ends against a slow global search of the likelihood region, in NumPy and SciPy.

The search is differential evolution, with a population for each end. It uses no derivative, and
each point that it reports lies in the region, so an end inside such a point is surely too narrow.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import alt_jax as aj
from benchmarks.scipy_peer import BOLTZMANN, FAMILIES, log1mexp

LEVEL = 0.95
# An end counts as wrong if it is off by this share of itself (of its odds, for a probability).
MARGIN = 1e-3
_POPULATION, _GENERATIONS, _SEARCHES = 48, 500, 8
# The search keeps each coordinate this near the estimate's.
_BOX = 40.0
# Beyond these, a logarithm stands for 0 or infinity, and a logit for 1.
_HUGE, _CERTAIN = 200.0, 20.0

# At scale 1: the life at which the cumulative hazard is h, and the mean life.
_LIVES: dict[str, Callable] = {
    "Exponential": lambda h: h,
    "Weibull": lambda h, k: h ** (1 / k),
    "Gamma": lambda h, k: special.gammainccinv(k, np.exp(-h)),
    "Lognormal": lambda h, s: np.exp(-s * special.ndtri(np.exp(-h))),
    "LogLogistic": lambda h, k: np.expm1(h) ** (1 / k),
    "GeneralizedRayleigh": lambda h, k: np.sqrt(-log1mexp(log1mexp(-h) / k)),
    "LinearFailureRate": lambda h, a, b: 2 * h / (a + np.sqrt(a * a + 2 * b * h)),
    "InverseWeibull": lambda h, k: (-log1mexp(-h)) ** (-1 / k),
    "Lomax": lambda h, k: np.expm1(h / k),
    "Gompertz": lambda h, k: np.log1p(h / k),
    "GeneralizedExponential": lambda h, k: -log1mexp(log1mexp(-h) / k),
    "BirnbaumSaunders": lambda h, k: np.exp(-2 * np.arcsinh(k * special.ndtri(np.exp(-h)) / 2)),
}
_MEANS: dict[str, Callable] = {
    "Exponential": lambda: 1.0,
    "Weibull": lambda k: special.gamma(1 + 1 / k),
    "Gamma": lambda k: k,
    "Lognormal": lambda s: np.exp(s * s / 2),
}


class Case(NamedTuple):
    name: str
    model: aj.Model
    plan: aj.Plan
    truth: dict[str, float]
    targets: dict[str, Any]


def cases() -> Iterator[Case]:
    """Each family under each kind of test that it allows, with n from 8 to 30."""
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


def _case(kind: str, family: Any, link: Any, groups: list, truth: dict, use: float) -> Case:
    plan, stress = aj.Plan(groups), groups[0].stress
    mission = {"constant": 15_000, "two steps": 40, "partial": 0.3}.get(kind, 500)
    targets = {name: name for name in truth if name not in ("a", "scale_1")}
    targets |= {"B10": aj.Quantile(0.1, use), "R": aj.Reliability(mission, use)}
    if type(family).__name__ in _MEANS:
        targets["mean"] = aj.MeanLife(use)
    if isinstance(stress, aj.Steps):
        targets["B40 on test"] = aj.Quantile(0.4, stress)  # it has a kink at each change
    return Case(f"{family}, {kind}, n = {plan.n}", aj.Model(family, link), plan, truth, targets)


class Region:
    """One sample's log-likelihood and targets, at points of shape (coordinates, points).

    Coordinates are the logarithms of the distribution's parameters (the linear failure rate's
    square roots), then those of the lives at the lowest and the highest stress.
    """

    def __init__(self, case: Case, data: aj.Data) -> None:
        self.case, self.link = case, case.model.link
        self.family = type(case.model.distribution).__name__
        self.own = [name for name in case.model.distribution.parameters if name != "scale"]
        self.bounded = self.family == "LinearFailureRate"
        stresses = [group.stress for group in case.plan.groups]
        self.low, self.high = (2, 7) if isinstance(stresses[0], aj.Ramp) else _range(stresses)
        of_row = data.stress if isinstance(data.stress, np.ndarray) else [data.stress] * len(data)
        self.groups = []
        for stress, event in itertools.product(stresses, (0, 1)):
            rows = np.array([s == stress for s in of_row]) & (data.event == event)
            if rows.any():
                self.groups.append((stress, event, data.time[rows, None], data.count[rows]))

    def point(self, params: dict[str, float]) -> np.ndarray:
        own, (*_, first, second) = [params[name] for name in self.own], params.values()
        if self.bounded:
            return np.array([*np.sqrt(own), -np.log(second)])
        if isinstance(self.link, aj.Free):
            return np.log([*own, first, second])
        lives = (first + second * self._feature(level) for level in (self.low, self.high))
        return np.array([*np.log(own), *lives])

    def log_likelihood(self, x: np.ndarray) -> np.ndarray:
        (density, survival), own, value = FAMILIES[self.family], self._own(x), 0.0
        for stress, event, time, count in self.groups:
            age, log_rate = self._exposure(x, stress, time)
            value += count @ (density(age, *own) + log_rate if event else survival(age, *own))
        return np.where(value < 1e6, value, -np.inf)

    def target(self, x: np.ndarray, target: Any) -> np.ndarray:
        """On the scale of `working`."""
        own = self._own(x)
        if target in self.own:
            return np.log(own[self.own.index(target)])
        if isinstance(target, str):
            slope = self._slope(x) if self._has_law else x[-1]
            return -slope if self.bounded else slope
        if isinstance(target, aj.MeanLife):
            return np.log(_MEANS[self.family](*own)) + self._log_scale(x, target.stress)
        if isinstance(target, aj.Reliability):
            age = target.time * np.exp(-self._log_scale(x, target.stress))
            log_survival = FAMILIES[self.family][1](age, *own)
            return log_survival - log1mexp(log_survival)
        age = _LIVES[self.family](-np.log1p(-target.p), *own)
        starts, levels = _steps(target.stress)
        lengths = np.diff(starts, append=np.inf)[:, None]
        rates = np.exp(-self._log_scale(x, levels[:, None]))
        used = np.vstack([0 * x[0], np.cumsum(lengths * rates, axis=0)[:-1]])
        return np.log(np.clip((age - used) / rates, 0, lengths).sum(axis=0))

    def working(self, target: Any, value: np.ndarray) -> np.ndarray:
        if isinstance(target, aj.Reliability):
            return special.logit(value)
        return value if target in ("power", "activation_energy") else np.log(value)

    @property
    def _has_law(self) -> bool:
        return isinstance(self.link, aj.InversePower | aj.Arrhenius)

    def _own(self, x: np.ndarray) -> np.ndarray:
        return (np.square if self.bounded else np.exp)(x[: len(self.own)])

    def _feature(self, level: Any) -> Any:
        if isinstance(self.link, aj.Arrhenius):
            return 1 / (BOLTZMANN * (level + 273.15))
        return -np.log(level)

    def _slope(self, x: np.ndarray) -> np.ndarray:
        low = 0.0 if self.bounded else x[-2]
        return (x[-1] - low) / (self._feature(self.high) - self._feature(self.low))

    def _log_scale(self, x: np.ndarray, level: Any) -> np.ndarray:
        return x[-1] + self._slope(x) * (self._feature(level) - self._feature(self.high))

    def _exposure(self, x: np.ndarray, stress: Any, time: np.ndarray) -> tuple[Any, Any]:
        """The age at scale 1, and the logarithm of the rate at which it grows."""
        if isinstance(stress, aj.Ramp):  # from 1, under an inverse power
            level, power = 1 + stress.rate * time, self._slope(x) + 1
            integral = np.expm1(power * np.log(level)) / (power * stress.rate)
            return integral * np.exp(-self._log_scale(x, 1.0)), -self._log_scale(x, level)
        starts, levels = _steps(stress)
        log_rates = -self._log_scale(x, levels[:, None])
        spent = np.clip(time - starts, 0, np.diff(starts, append=np.inf))
        return spent @ np.exp(log_rates), log_rates[np.searchsorted(starts, time[:, 0]) - 1]


def _steps(stress: Any) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(stress, aj.Steps):
        return np.array([0.0, *stress.change_times]), np.array(stress.levels)
    return np.zeros(1), np.array([stress])


def _range(stresses: list) -> tuple[float, float]:
    levels = np.concatenate([_steps(stress)[1] for stress in stresses])
    return levels.min(), levels.max()


def extremes(region: Region, top: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The least and the greatest value found for each target, of shape (targets, 2)."""
    targets, top = list(region.case.targets.values()), top[:, None, None]
    floor = region.log_likelihood(top[:, 0])[0] - stats.chi2.ppf(LEVEL, 1) / 2
    shape, signs = (2 * len(targets), _POPULATION), np.array([[-1], [1]])

    def merit(x: np.ndarray) -> np.ndarray:
        """Inside the region, the signed target. Outside it less, by the shortfall."""
        height = region.log_likelihood(x.reshape(len(x), -1)).reshape(shape) - floor
        parts = zip(targets, x.reshape(len(x), len(targets), -1).swapaxes(0, 1), strict=True)
        values = np.vstack([signs * region.target(y, t).reshape(2, -1) for t, y in parts])
        found = np.where(height >= 0, values.clip(-1e4, 1e4), height - 1e5)
        return np.where(np.isnan(found) | (np.abs(x - top).max(axis=0) > _BOX), -np.inf, found)

    def others(x: np.ndarray, near: int) -> np.ndarray:
        """For each member, another within `near` places of it on a ring."""
        places = (np.arange(_POPULATION) + rng.integers(-near, near + 1, shape)) % _POPULATION
        return np.take_along_axis(x, places[None], axis=2)

    x = top + np.geomspace(0.02, 4, _POPULATION) * rng.standard_normal((len(top), *shape))
    x[..., 0] = top[..., 0]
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
    return best.max(axis=1).reshape(-1, 2) * signs.T


def shortfalls(case: Case, region: Region, ours: np.ndarray, searched: np.ndarray) -> np.ndarray:
    """How far each of our ends lies inside the search's, as a share. NaN if ours is missing."""
    rows = []
    for target, ends, found in zip(case.targets.values(), ours, searched, strict=True):
        most = _CERTAIN if isinstance(target, aj.Reliability) else _HUGE
        least = -30.0 if target in region.own and region.bounded else -_HUGE
        ends, found = (np.clip(x, least, most) for x in (region.working(target, ends), found))
        size = np.abs(found).max() if target in ("power", "activation_energy") else 1.0
        rows.append((found - ends) * [-1, 1] / size)
    return np.array(rows)


def audit(case: Case, size: int, seed: int = 0) -> Counter:
    targets = {name: name for name in case.truth} | case.targets
    result = aj.study(
        case.model,
        case.plan,
        case.truth,
        replications=size,
        methods=["profile"],
        levels=[LEVEL],
        targets=targets,
        seed=seed,
    )
    estimates = result.estimates().set_index(["replicate", "target"]).estimate
    intervals = result.intervals().set_index(["replicate", "target"])[["lower", "upper"]]
    counts, rng = Counter(), np.random.default_rng(seed)
    for i in range(size):
        params = estimates[i][list(case.truth)].to_dict()
        if np.isfinite(list(params.values())).all():
            region, ours = Region(case, result.data(i)), intervals.loc[i].loc[list(case.targets)]
            with np.errstate(all="ignore"):
                short = np.full(ours.shape, -np.inf)
                # Where we go further, the search may have missed a thin part, and tries again.
                for _ in range(_SEARCHES):
                    if (short < -MARGIN).any():
                        searched = extremes(region, region.point(params), rng)
                        short = np.maximum(
                            short, shortfalls(case, region, ours.to_numpy(), searched)
                        )
            counts["ends"] += short.size
            counts["missing"] += np.isnan(short).sum()
            counts["too narrow"] += (short > MARGIN).sum()
            counts["beyond the search"] += (short < -MARGIN).sum()
    return counts
