"""The log-likelihood as a careful SciPy user would write it for one model and plan.

It is vectorised over units, calls `scipy.special` directly, and prepares what it can once a
sample. It serves the speed benchmark as a peer and the audit as an independent answer.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

import alt_jax as aj

Loss = Callable[[np.ndarray], float]
BOLTZMANN = 8.617333262e-5


def log1mexp(x: np.ndarray) -> np.ndarray:
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


# ln f and ln S at scale 1, of an age and the other parameters.
FAMILIES: dict[str, tuple[Callable, Callable]] = {
    "Exponential": (lambda z: -z, lambda z: -z),
    "Weibull": (lambda z, k: np.log(k) + (k - 1) * np.log(z) - z**k, lambda z, k: -(z**k)),
    "Gamma": (
        lambda z, k: (k - 1) * np.log(z) - z - special.gammaln(k),
        lambda z, k: np.log(special.gammaincc(k, z)),
    ),
    "Lognormal": (
        lambda z, s: -0.5 * (np.log(z) / s) ** 2 - np.log(z * (s * np.sqrt(2 * np.pi))),
        lambda z, s: special.log_ndtr(-np.log(z) / s),
    ),
    "LogLogistic": (
        lambda z, k: np.log(k) + (k - 1) * np.log(z) - 2 * np.log1p(z**k),
        lambda z, k: -np.log1p(z**k),
    ),
    "GeneralizedRayleigh": (
        lambda z, k: np.log(2 * k * z) - z * z + (k - 1) * log1mexp(-z * z),
        lambda z, k: log1mexp(k * log1mexp(-z * z)),
    ),
    "LinearFailureRate": (
        lambda z, a, b: np.log(a + b * z) - z * (a + b / 2 * z),
        lambda z, a, b: -z * (a + b / 2 * z),
    ),
    "Frechet": (
        lambda z, k: np.log(k) - (k + 1) * np.log(z) - z**-k,
        lambda z, k: log1mexp(-(z**-k)),
    ),
}


def _steps(profile: object) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(profile, aj.Steps):
        return np.zeros(1), np.array([profile])
    starts = np.array([0.0, *profile.change_times])
    return starts, np.array(profile.levels or np.arange(1.0, len(starts) + 1))


class Peer:
    """Coordinates are logarithms of the distribution's parameters, then the link's coefficients.

    The linear failure rate's are square roots, so that its boundary can be reached.
    """

    def __init__(self, model: aj.Model, plan: aj.Plan) -> None:
        self.family, self.link = type(model.distribution).__name__, model.link
        self.own = [name for name in model.distribution.parameters if name != "scale"]
        self.own = [] if self.family == "Lindley" else self.own
        self.profiles = [group.stress for group in plan.groups]
        self.levels = np.unique(np.concatenate([_steps(profile)[1] for profile in self.profiles]))
        if isinstance(self.link, aj.Free):
            self.design = np.eye(len(self.levels))
        elif isinstance(self.link, aj.AccelerationFactor):
            self.design = np.array([[1.0, 0], [1, -1]])[
                :, int(self.family == "LinearFailureRate") :
            ]
        else:
            feature = self._feature()
            self.design = np.column_stack(
                [1 + 0 * feature, (feature - feature.mean()) / feature.std()]
            )

    def _feature(self) -> np.ndarray:
        if isinstance(self.link, aj.Arrhenius):
            return 1 / (BOLTZMANN * (self.levels + 273.15))
        return -np.log(self.levels) if isinstance(self.link, aj.InversePower) else -self.levels

    def point(self, params: dict[str, float]) -> np.ndarray:
        own = [params[name] for name in self.own]
        rest = np.array([value for name, value in params.items() if name not in self.own], float)
        if "a" in params:
            slope = next(value for name, value in params.items() if name not in (*self.own, "a"))
            rest = np.linalg.lstsq(self.design, params["a"] + slope * self._feature())[0]
        else:
            rest = np.log(rest) * (-1 if self.family == "Lindley" else 1)
        return np.array([*(np.sqrt if self.family == "LinearFailureRate" else np.log)(own), *rest])

    def loss(self, data: aj.Data) -> Loss:
        """Minus the log-likelihood of exact and right-censored rows."""
        order = np.argsort(-data.event, kind="stable")
        time, count, failed = (
            data.time[order],
            data.count[order].astype(float),
            int(data.event.sum()),
        )
        stress = data.stress[order] if isinstance(data.stress, np.ndarray) else None
        durations, level = np.zeros((len(time), len(self.levels))), np.zeros(len(time), int)
        for profile in dict.fromkeys(self.profiles):
            rows = np.flatnonzero(stress == profile) if stress is not None else np.arange(len(time))
            starts, at = _steps(profile)
            ranks = np.searchsorted(self.levels, at)
            spent = np.clip(time[rows, None] - starts, 0, np.diff(starts, append=np.inf))
            durations[rows[:, None], ranks] = spent
            level[rows] = ranks[np.searchsorted(starts, time[rows]) - 1]
        if self.family == "Lindley":
            return self._lindley(durations, level, count, failed)

        density, survival = FAMILIES[self.family]
        back = np.square if self.family == "LinearFailureRate" else np.exp
        own, design, of_failed, of_alive = (
            len(self.own),
            self.design,
            count[:failed],
            count[failed:],
        )
        failures = np.bincount(level[:failed], of_failed, len(self.levels))

        def loss(x: np.ndarray) -> float:
            shapes, log_scales = back(x[:own]), design @ x[own:]
            age = durations @ np.exp(-log_scales)
            value = of_failed @ density(age[:failed], *shapes) + of_alive @ survival(
                age[failed:], *shapes
            )
            return failures @ log_scales - value

        return loss

    def _lindley(
        self, durations: np.ndarray, level: np.ndarray, count: np.ndarray, failed: int
    ) -> Loss:
        into, lengths = durations[np.arange(len(level)), level], durations.max(axis=0)
        stepped = isinstance(self.profiles[0], aj.Steps)

        def loss(x: np.ndarray) -> float:
            thetas = np.exp(-self.design @ x)
            ages = np.zeros(len(thetas))
            for k in range(1, len(thetas) * stepped):
                theta, end, b = thetas[k - 1], ages[k - 1] + lengths[k - 1], 1 + thetas[k]
                survival = (1 + theta * end / (1 + theta)) * np.exp(-theta * end)
                ages[k] = -(b + special.lambertw(-b * survival * np.exp(-b), -1).real) / thetas[k]
            theta, age = thetas[level], ages[level] + into
            factor = 1 + theta * age / (1 + theta)
            factor[:failed] = (theta * theta / (1 + theta) * (1 + age))[:failed]
            return count @ (theta * age - np.log(factor))

        return loss
