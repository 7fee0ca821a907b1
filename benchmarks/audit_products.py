"""The audit's cases of causes, varying shapes, formulas, truncation, thresholds and fractions.

Their likelihood is written here in NumPy, from the definitions, for Weibull and lognormal lives.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import alt_jax as aj
from benchmarks.scipy_peer import Loss

CHANGE = 4.0
# A search this near the first failure, as a share of it, is on the likelihood's endless spike.
_NEAREST = 1e-7


def _at_levels(params: dict[str, float], name: str, level: np.ndarray, prefix: str) -> np.ndarray:
    """The logarithm of a parameter at the levels 1, 2, …, under whichever link `params` shows."""
    if name in params:
        return np.log(params[name]) + 0 * level
    if f"{name}_1" in params:
        return np.log([params[f"{name}_1"], params[f"{name}_2"]])[level.astype(int) - 1]
    if f"{prefix}power" in params:
        return params[f"{prefix}a"] - params[f"{prefix}power"] * np.log(level)
    bend = params["I(x ** 2)"] * level**2 + params["I(x % 2)"] * (level % 2)
    return params["a"] + params["x"] * level + bend


def _logs(family: Any, params: dict[str, float], time: np.ndarray, level: Any) -> tuple[Any, Any]:
    """ln f and ln S. With no `level`, stress steps from 1 to 2."""
    weibull, stepped = (
        isinstance(getattr(family, "distribution", family), aj.Weibull),
        level is None,
    )
    level, own = 1.0 + (time > CHANGE) if stepped else level, "shape" if weibull else "sigma"

    def place_and_spread(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spread = np.exp(_at_levels(params, own, level, f"{own}_") * (-1 if weibull else 1))
        return _at_levels(params, "scale", level, ""), spread

    (place, spread), age = place_and_spread(level), time - params.get("threshold", 0)
    z = (np.log(age) - place) / spread
    if stepped:  # the second step starts at the age with the same share failed
        (first, second), (before, after) = place_and_spread(np.array([1.0, 2.0]))
        at_change = (np.log(CHANGE) - first) / before
        restart, later = np.exp(second + after * at_change), time > CHANGE
        z = np.where(later, at_change + np.log1p((time - CHANGE) / restart) / after, z)
        age = np.where(later, time - CHANGE + restart, time)
    survival = -np.exp(z) if weibull else special.log_ndtr(-z)
    density = z + survival if weibull else -(z * z + np.log(2 * np.pi)) / 2
    density = density - np.log(spread * age)
    if "fraction" in params:
        fraction = params["fraction"]
        return density + np.log(fraction), np.log(1 - fraction + fraction * np.exp(survival))
    return density, survival


def log_likelihood(model: Any, data: aj.Data, params: dict[str, float]) -> float:
    level = np.ravel(data.stress) if isinstance(data.stress, np.ndarray) else None
    hazard, survival = 0.0, 0.0
    for cause, each in getattr(model, "causes", {"": model}).items():
        own = {name.removeprefix(f"{cause}_" * bool(cause)): x for name, x in params.items()}
        density, alive = _logs(each.distribution, own, data.time, level)
        possible = np.equal(data.cause, cause) | np.equal(data.cause, None) if cause else True
        hazard, survival = hazard + np.where(possible, np.exp(density - alive), 0), survival + alive
    terms = np.where(data.event == 1, np.log(hazard), 0) + survival
    if data.entry is not None:
        terms -= _logs(model.distribution, params, data.entry, level)[1]
    if data.cutoff is not None:
        terms -= np.log(-np.expm1(_logs(model.distribution, params, data.cutoff, level)[1]))
    return data.count @ terms


class Case(NamedTuple):
    name: str
    model: Any
    plan: aj.Plan
    truth: dict[str, float]
    truncation: str = ""

    @property
    def spiked(self) -> bool:
        return "threshold" in self.truth

    def samples(self, size: int) -> Any:
        samples = aj.simulate(self.model, self.plan, self.truth, size, seed=0)
        if not self.truncation:
            return samples
        random = np.random.default_rng(0)

        def recorded(data: aj.Data) -> aj.Data:
            entering = self.truncation == "entry"
            limit = random.uniform(*((0.1, 6) if entering else (5, 20)), len(data)) / data.stress
            kept = (data.time > limit) == entering
            columns = {"stress": data.stress[kept], self.truncation: limit[kept]}
            return aj.Data(data.time[kept], **columns)

        return list(map(recorded, samples))

    def problem(self, data: aj.Data) -> tuple[Loss, Any]:
        """Minus the log-likelihood, and the map from parameters to its coordinates.

        The ends of a threshold's and a fraction's ranges are at 0, where a search can stop.
        """
        first = data.time[data.event == 1].min()

        def maps(name: str) -> tuple[Any, Any]:
            if name == "threshold":
                return lambda t: np.sqrt(-np.log1p(-t / first)), lambda u: -first * np.expm1(-u * u)
            if name == "fraction":
                return lambda p: np.sqrt(-np.log(p)), lambda u: np.exp(-u * u)
            free = name.split("_")[-1] in ("a", "power") or "x" in name
            return (float, float) if free else (np.log, np.exp)

        names, pairs = list(self.truth), list(map(maps, self.truth))

        def loss(x: np.ndarray) -> float:
            params = {name: back(u) for name, (_, back), u in zip(names, pairs, x, strict=True)}
            if params.get("threshold", 0) > first * (1 - _NEAREST):
                return np.inf
            return -log_likelihood(self.model, data, params)

        def point(params: Any) -> np.ndarray:
            return np.array([to(params[name]) for name, (to, _) in zip(names, pairs, strict=True)])

        return loss, point


def _own(family: aj.Distribution, shape: float, name: str = "{}") -> dict[str, float]:
    if isinstance(family, aj.Weibull):
        return {name.format("shape"): shape}
    return {name.format("sigma"): 1 / shape}


def _two_levels(n: int) -> dict[str, aj.Plan]:
    return {
        "steps": aj.step_stress(n, [CHANGE], censoring=aj.TypeII(n * 4 // 5)),
        "constant": aj.constant_stress(n // 2, [1, 2], aj.TypeII(n * 2 // 5)),
    }


def _with_causes(n: int) -> Iterator[Case]:
    weibull, lognormal = aj.Model(aj.Weibull()), aj.Model(aj.Lognormal())
    scales = {"u_scale_1": 7.0, "u_scale_2": 3.0, "v_scale_1": 9.0, "v_scale_2": 4.0}
    both = {"u": weibull, "v": weibull}
    models = {
        "known causes": (aj.CompetingRisks(both), {"u_shape": 2.0, "v_shape": 0.8}),
        "a shared shape": (aj.CompetingRisks(both, shared=["shape"]), {"shape": 1.5}),
        "masked causes": (
            aj.CompetingRisks({"u": weibull, "v": lognormal}, masking=0.3),
            {"u_shape": 2.0, "v_sigma": 1.2},
        ),
    }
    for (name, (model, own)), (kind, plan) in itertools.product(
        models.items(), _two_levels(n).items()
    ):
        yield Case(f"{name}, {kind}", model, plan, own | scales)


def _with_one_cause(family: aj.Distribution, n: int) -> Iterator[Case]:
    (own,), law = _own(family, 1), {"a": 2.0, "power": 1.0}
    shapes = _own(family, 1.2, "{}_1") | _own(family, 2.5, "{}_2")
    for kind, plan in _two_levels(n).items():
        model = aj.Model(family, varying={own: aj.Free()})
        yield Case(f"a free {own}, {kind}", model, plan, shapes | {"scale_1": 6.0, "scale_2": 3.0})

    def on_levels(count: int, censoring: Any = None) -> aj.Plan:
        return aj.constant_stress(n // count, list(range(1, count + 1)), censoring)

    power, stopped = aj.InversePower(), on_levels(3, aj.TypeI(7))
    model = aj.Model(family, power, varying={own: power})
    yield Case(f"a law for the {own}", model, stopped, law | {f"{own}_a": 0.2, f"{own}_power": 0.3})
    model = aj.Model(family, aj.Formula("x + I(x**2) + I(x % 2)"))
    plan = aj.constant_stress(n // 5, [{"x": x} for x in range(1, 6)], aj.TypeI(9))
    terms = {"a": 2.5, "x": -0.6, "I(x ** 2)": 0.04, "I(x % 2)": 0.3}
    yield Case("a formula", model, plan, _own(family, 1.5) | terms)
    for kind in ("entry", "cutoff"):
        yield Case(kind, aj.Model(family, power), on_levels(2), _own(family, 1.5) | law, kind)
    model = aj.Model(aj.Threshold(family), power)
    yield Case("a threshold", model, on_levels(2), _own(family, 2.0) | law | {"threshold": 3.0})
    model, plan = aj.Model(aj.LimitedPopulation(family), power), on_levels(2, aj.TypeI(15))
    yield Case("a fraction", model, plan, _own(family, 1.5) | law | {"fraction": 0.6})


def cases() -> Iterator[Case]:
    """Each with n = 30 and n = 60."""
    for n in (30, 60):
        yield from (x._replace(name=f"{x.name}, n={n}") for x in _with_causes(n))
        for family in (aj.Weibull(), aj.Lognormal()):
            for case in _with_one_cause(family, n):
                yield case._replace(name=f"{family}, {case.name}, n={n}")
