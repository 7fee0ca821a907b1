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


def _generalized_gamma_survival(z: np.ndarray, s: float, q: float) -> np.ndarray:
    shape, x = q**-2, z ** (q / s) / (q * q)
    value = np.log((special.gammaincc if q > 0 else special.gammainc)(shape, x))
    if abs(q) < 3:
        return value
    # Where x underflows, xᵃ does not.
    lower = shape * (q / s * np.log(z) + np.log(shape)) - special.gammaln(shape + 1)
    return np.where(x < 1e-20, log1mexp(lower) if q > 0 else lower, value)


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
    "InverseWeibull": (
        lambda z, k: np.log(k) - (k + 1) * np.log(z) - z**-k,
        lambda z, k: log1mexp(-(z**-k)),
    ),
    "Lomax": (lambda z, k: np.log(k) - (k + 1) * np.log1p(z), lambda z, k: -k * np.log1p(z)),
    "BurrXII": (
        lambda z, c, k: (
            np.log(c * k / z) - np.logaddexp(0, -c * np.log(z)) - k * np.logaddexp(0, c * np.log(z))
        ),
        lambda z, c, k: -k * np.logaddexp(0, c * np.log(z)),
    ),
    "Gompertz": (lambda z, k: np.log(k) + z - k * np.expm1(z), lambda z, k: -k * np.expm1(z)),
    "GeneralizedExponential": (
        lambda z, k: np.log(k) - z + (k - 1) * np.log(-np.expm1(-z)),
        lambda z, k: log1mexp(k * np.log(-np.expm1(-z))),
    ),
    "BirnbaumSaunders": (
        lambda z, k: (
            np.log((z + 1) / (k * np.sqrt(8 * np.pi * z**3))) - (z + 1 / z - 2) / (2 * k * k)
        ),
        lambda z, k: special.log_ndtr((1 - z) / (k * np.sqrt(z))),
    ),
    "InverseGaussian": (
        lambda z, k: np.log(k / (2 * np.pi * z**3)) / 2 - k * (z + 1 / z - 2) / 2,
        lambda z, k: np.log(
            special.ndtr(np.sqrt(k / z) * (1 - z))
            - np.exp(2 * k) * special.ndtr(-np.sqrt(k / z) * (1 + z))
        ),
    ),
    "GeneralizedGamma": (
        lambda z, s, q: (
            np.log(abs(q) / s)
            - special.gammaln(q**-2)
            + (1 / (q * s) - 1) * np.log(z)
            - (z ** (q / s) + np.log(q * q)) / (q * q)
        ),
        _generalized_gamma_survival,
    ),
}
FAMILIES["Frechet"] = FAMILIES["InverseWeibull"]


def _steps(profile: object) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(profile, aj.Steps):
        return np.zeros(1), np.array([profile])
    starts = np.array([0.0, *profile.change_times])
    return starts, np.array(profile.levels or np.arange(1.0, len(starts) + 1))


class Peer:
    """Coordinates are logarithms of the distribution's parameters, then the link's coefficients.

    The linear failure rate's are square roots, so that its boundary can be reached, and the
    generalized gamma's q is itself.
    """

    def __init__(self, model: aj.Model, plan: aj.Plan) -> None:
        self.family, self.link = type(model.distribution).__name__, model.link
        self.own = [name for name in model.distribution.parameters if name != "scale"]
        self.own = [] if self.family == "Lindley" else self.own
        self.change, self.factor = model.change, isinstance(model.link, aj.HazardFactor)
        self.profiles = [group.stress for group in plan.groups]
        self.levels = np.unique(np.concatenate([_steps(profile)[1] for profile in self.profiles]))
        if isinstance(self.link, aj.Free):
            self.design = np.eye(len(self.levels))
        elif isinstance(self.link, aj.AccelerationFactor) or self.factor:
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
        forward = np.sqrt if self.family == "LinearFailureRate" else np.log
        return np.array(
            [*(x if k == "q" else forward(x) for k, x in zip(self.own, own, strict=True)), *rest]
        )

    @property
    def _back(self) -> Callable:
        if self.family == "GeneralizedGamma":
            return lambda x: (np.exp(x[0]), x[1])
        return np.square if self.family == "LinearFailureRate" else np.exp

    def loss(self, data: aj.Data) -> Loss:
        """Minus the log-likelihood. Intervals and tampering are taken on one simple step only."""
        if np.isfinite(data.upper).any():
            return self._inspected(data)
        if self.factor or isinstance(self.change, aj.TamperedFailureRate):
            return self._tampered(data)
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
        back = self._back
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

    def _inspected(self, data: aj.Data) -> Loss:
        (change,), between = self.profiles[0].change_times, np.isfinite(data.upper)
        times, which = np.unique(
            [data.time, np.where(between, data.upper, data.time)], return_inverse=True
        )
        spent = np.column_stack([np.minimum(times, change), np.maximum(times - change, 0)])
        (lower, upper), survival, back = which.reshape(2, -1), FAMILIES[self.family][1], self._back

        def loss(x: np.ndarray) -> float:
            alive = np.exp(survival(spent @ np.exp(-x[-2:]), *back(x[:-2])))
            return -data.count @ np.log(alive[lower] - between * alive[upper])

        return loss

    def _tampered(self, data: aj.Data) -> Loss:
        """ln S is taken only at the times that need it."""
        (change,), lag = self.profiles[0].change_times, getattr(self.change, "lag", 0)
        (density, survival), back, failed = FAMILIES[self.family], self._back, data.event == 1
        stage = np.searchsorted([change, change + lag], data.time)
        (early, since, late), (early_alive, since_alive, late_alive) = (
            [
                (
                    data.time[rows & (stage == k)] - change * (k == 1),
                    data.count[rows & (stage == k)],
                )
                for k in range(3)
            ]
            for rows in (failed, ~failed)
        )
        in_lag = (
            np.concatenate([since[0], since_alive[0]]),
            np.concatenate([since[1], since_alive[1]]),
        )
        changed, settled = data.count @ (stage > 0), data.count @ (stage == 2)

        def loss(x: np.ndarray) -> float:
            shapes, (first, second) = back(x[:-2]), np.exp(-x[-2:])
            factor, second = (1 / second, first) if self.factor else (1, second)
            ages = np.array([change * first, (change + lag) * second])
            ends = survival(ages, *shapes)
            value = early[1] @ (density(early[0] * first, *shapes) - x[-2]) + changed * ends[0]
            value += late[1] @ (density(late[0] * second, *shapes) + np.log(second * factor))
            value += factor * (
                late_alive[1] @ survival(late_alive[0] * second, *shapes) - settled * ends[1]
            )
            if len(early_alive[0]):
                value += early_alive[1] @ survival(early_alive[0] * first, *shapes)
            if self.factor:
                value += (factor - 1) * (late[1] @ survival(late[0] * second, *shapes))
            if lag:
                low, high = np.exp(density(ages, *shapes) - ends) * (first, second)
                slope = (high - low) / lag
                value += (
                    since[1] @ np.log(low + slope * since[0]) - settled * lag * (low + high) / 2
                )
                value -= in_lag[1] @ (in_lag[0] * (low + slope / 2 * in_lag[0]))
            return -value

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
