"""Slow, plain SciPy versions of the mathematics. They share no code with the package."""

import itertools
import math
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
from scipy import integrate, optimize, special, stats

import alt_jax as aj


class _LinearFailureRate:
    def __init__(self, alpha, theta):
        self.alpha, self.theta = alpha, theta

    def logsf(self, t):
        return -self.alpha * t - self.theta * t**2 / 2

    def logpdf(self, t):
        return np.log(self.alpha + self.theta * t) + self.logsf(t)

    def isf(self, s):
        if self.theta == 0:
            return -np.log(s) / self.alpha
        return (np.sqrt(self.alpha**2 - 2 * self.theta * np.log(s)) - self.alpha) / self.theta


class _Lindley:
    def __init__(self, theta):
        self.theta = theta

    def logsf(self, t):
        return np.log(1 + self.theta * t / (1 + self.theta)) - self.theta * t

    def logpdf(self, t):
        return np.log(self.theta**2 / (1 + self.theta) * (1 + t)) - self.theta * t

    def isf(self, s):
        b = 1 + self.theta
        return -(b + special.lambertw(-b * s * np.exp(-b), -1).real) / self.theta


class _Frozen:
    """A SciPy family without the cost of freezing it."""

    def __init__(self, family, *shapes, scale):
        self.family, self.shapes, self.scale = family, shapes, scale

    def __getattr__(self, name):
        return lambda x: getattr(self.family, name)(x, *self.shapes, scale=self.scale)


FAMILIES = {
    "Exponential": lambda scale: _Frozen(stats.expon, scale=scale),
    "Weibull": lambda shape, scale: _Frozen(stats.weibull_min, shape, scale=scale),
    "Gamma": lambda shape, scale: _Frozen(stats.gamma, shape, scale=scale),
    "Lognormal": lambda sigma, scale: _Frozen(stats.lognorm, sigma, scale=scale),
    "LogLogistic": lambda shape, scale: _Frozen(stats.burr12, shape, 1, scale=scale),
    "GeneralizedRayleigh": lambda shape, scale: _Frozen(stats.exponweib, shape, 2, scale=scale),
    "Lomax": lambda shape, scale: _Frozen(stats.lomax, shape, scale=scale),
    "BurrXII": lambda shape, tail, scale: _Frozen(stats.burr12, shape, tail, scale=scale),
    "BirnbaumSaunders": lambda shape, scale: _Frozen(stats.fatiguelife, shape, scale=scale),
    "InverseGaussian": lambda shape, scale: _Frozen(stats.invgauss, 1 / shape, scale=scale * shape),
    "InverseWeibull": lambda shape, scale: _Frozen(stats.invweibull, shape, scale=scale),
    "Gompertz": lambda shape, scale: _Frozen(stats.gompertz, shape, scale=scale),
    "GeneralizedExponential": lambda shape, scale: _Frozen(stats.exponweib, shape, 1, scale=scale),
    "GeneralizedGamma": lambda sigma, q, scale: _Frozen(
        stats.gengamma, q**-2, q / sigma, scale=scale * (q * q) ** (sigma / q)
    ),
    "LinearFailureRate": _LinearFailureRate,
    "Lindley": _Lindley,
}


def _steps(profile):
    if not isinstance(profile, aj.Steps):
        return [0.0], [1.0 if profile is None else profile]
    count = len(profile.change_times) + 1
    return [0.0, *profile.change_times], list(profile.levels or range(1, count + 1))


class _Delayed:
    def __init__(self, inner, threshold):
        self.inner, self.threshold = inner, threshold

    def logsf(self, t):
        return self.inner.logsf(np.maximum(t - self.threshold, 0))

    def logpdf(self, t):
        with np.errstate(all="ignore"):
            return np.where(t >= self.threshold, self.inner.logpdf(t - self.threshold), -np.inf)

    def isf(self, s):
        return self.threshold + self.inner.isf(s)


class _Limited:
    def __init__(self, inner, fraction):
        self.inner, self.fraction = inner, fraction

    def logsf(self, t):
        return np.log(1 - self.fraction + self.fraction * np.exp(self.inner.logsf(t)))

    def logpdf(self, t):
        return np.log(self.fraction) + self.inner.logpdf(t)

    def isf(self, s):
        left = 1 - (1 - s) / self.fraction
        return np.where(left > 0, self.inner.isf(np.maximum(left, 1e-300)), np.inf)


def _build(family, values):
    values = dict(values)
    if isinstance(family, aj.Threshold):
        threshold = values.pop("threshold")
        return _Delayed(_build(family.distribution, values), threshold)
    if isinstance(family, aj.LimitedPopulation):
        fraction = values.pop("fraction")
        return _Limited(_build(family.distribution, values), fraction)
    return FAMILIES[type(family).__name__](**values)


def _by_law(link, params, level, prefix=""):
    if isinstance(link, aj.LogLinear):
        return params[prefix + "a"] - params[prefix + "b"] * level
    if isinstance(link, aj.InversePower):
        return params[prefix + "a"] - params[prefix + "power"] * np.log(level)
    energy = params[prefix + "activation_energy"]
    return params[prefix + "a"] + energy / (8.617333262e-5 * (level + 273.15))


def _at_level(model, params, level, levels):
    """The distribution at one level, and how fast its clock runs there."""
    family, link = model.distribution, model.link
    own = {name: params[name] for name in family.parameters if name in params}
    for name, other in (model.varying or {}).items():
        if isinstance(other, aj.Free):
            own[name] = params[f"{name}_{levels.index(level) + 1}"]
        else:
            back = {"fraction": special.expit, "q": float}.get(name, np.exp)
            own[name] = back(_by_law(other, params, level, f"{name}_"))
    if isinstance(link, aj.AccelerationFactor | aj.HazardFactor):
        return _build(family, own), params["acceleration"] if level == levels[1] else 1.0
    driven = "scale" if "scale" in family.parameters else "theta"
    if isinstance(link, aj.Free):
        value = params[driven if len(levels) == 1 else f"{driven}_{levels.index(level) + 1}"]
    else:
        value = np.exp(_by_law(link, params, level) * (1 if driven == "scale" else -1))
    return _build(family, own | {driven: value}), 1.0


def Life(model, params, profile, levels):
    if isinstance(model, aj.CompetingRisks):
        return _Competing(model, params, profile, levels)
    tampered = isinstance(model.change, aj.TamperedFailureRate) or model.link == aj.HazardFactor()
    return (_Tampered if tampered else _Exposed)(model, params, profile, levels)


class _Competing:
    def __init__(self, model, params, profile, levels):
        self.lives = {}
        for cause, each in model.causes.items():
            own = {name.removeprefix(f"{cause}_"): value for name, value in params.items()}
            self.lives[cause] = Life(each, own, profile, levels)
        lags = {getattr(each.change, "lag", 0) for each in model.causes.values()} | {0}
        self.kinks = [start + lag for start in _steps(profile)[0][1:] for lag in lags]

    def logsf(self, t):
        return sum(life.logsf(t) for life in self.lives.values())

    def logpdf(self, t, cause=None):
        """Of failing then from that cause, or from any."""
        lives = self.lives.values() if cause is None else [self.lives[cause]]
        return np.log(sum(np.exp(x.logpdf(t) - x.logsf(t)) for x in lives)) + self.logsf(t)

    def chance(self, lower, upper, cause):
        kinks = [x for x in self.kinks if lower < x < upper] or None
        density = lambda t: np.exp(self.logpdf(np.array([t]), cause))[0]  # noqa: E731
        return integrate.quad(density, lower, upper, points=kinks, epsabs=0, epsrel=1e-11)[0]


class _Tampered:
    """The hazard, piece by piece: each step's own, and a straight line during each lag."""

    def __init__(self, model, params, profile, levels):
        (starts, at), lag = _steps(profile), getattr(model.change, "lag", 0)
        own = [self._constant(model, *_at_level(model, params, level, levels)) for level in at]
        self.pieces = [(0.0, *own[0])]
        for start, before, after in zip(starts[1:], own, own[1:], strict=False):
            if lag:
                line = np.polynomial.Polynomial.fit(
                    [start, start + lag], [before[0](start), after[0](start + lag)], 1
                )
                self.pieces.append((start, line, line.integ()))
            self.pieces.append((start + lag, *after))

    @staticmethod
    def _constant(model, family, factor):
        """The hazard and its integral."""
        pace, times = (1, factor) if model.link == aj.HazardFactor() else (factor, 1)
        return (
            lambda t: factor * np.exp(family.logpdf(pace * t) - family.logsf(pace * t)),
            lambda t: -times * family.logsf(pace * t),
        )

    def logsf(self, t):
        ends = [start for start, *_ in self.pieces[1:]] + [np.inf]
        with np.errstate(all="ignore"):
            return -sum(
                integral(np.clip(t, start, end)) - (integral(start) if start else 0)
                for (start, _, integral), end in zip(self.pieces, ends, strict=True)
            )

    def logpdf(self, t):
        t, rates = np.asarray(t, float), np.zeros(np.shape(t))
        for start, hazard, _ in self.pieces:
            rates[t > start] = hazard(t[t > start])
        return np.log(rates) + self.logsf(t)

    def isf(self, s):
        low, high = np.full(np.shape(s), -30.0), np.full(np.shape(s), 15.0)
        for _ in range(45):
            middle = (low + high) / 2
            early = self.logsf(np.exp(middle)) > np.log(s)
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.exp(low)


class _Exposed:
    """Cumulative exposure by its definition: each step starts at the age with the same survival."""

    def __init__(self, model, params, profile, levels):
        self.starts, at = _steps(profile)
        self.parts = [_at_level(model, params, level, levels) for level in at]
        self.ages, self.log_survivals = [0.0], [0.0]
        for k in range(1, len(at)):
            (before, pace), (after, _) = self.parts[k - 1 : k + 1]
            age = self.ages[-1] + pace * (self.starts[k] - self.starts[k - 1])
            self.log_survivals.append(before.logsf(age))
            if isinstance(after, _Frozen) and not model.varying:
                age *= after.scale / before.scale
            elif model.varying or not isinstance(model.link, aj.AccelerationFactor):
                age = after.isf(np.exp(self.log_survivals[-1]))
            self.ages.append(age)

    def _by_step(self, t, function):
        t = np.asarray(t, float)
        step, result = np.maximum(np.searchsorted(self.starts, t) - 1, 0), np.zeros(t.shape)
        for k in np.unique(step):
            family, pace = self.parts[k]
            age = self.ages[k] + pace * (t[step == k] - self.starts[k])
            result[step == k] = function(family, age, pace)
        return result

    def logsf(self, t):
        return self._by_step(t, lambda family, age, pace: family.logsf(age))

    def logpdf(self, t):
        return self._by_step(t, lambda family, age, pace: family.logpdf(age) + np.log(pace))

    def isf(self, s):
        s = np.asarray(s, float)
        step, result = np.searchsorted(-np.array(self.log_survivals), -np.log(s)) - 1, 0 * s
        for k, (family, pace) in enumerate(self.parts):
            result[step == k] = self.starts[k] + (family.isf(s[step == k]) - self.ages[k]) / pace
        return result


def levels_of(profiles):
    return sorted({level for profile in profiles for level in _steps(profile)[1]})


def log_likelihood(model, data, levels=None):
    """The log-likelihood as a function of the parameter dict."""
    stress = list(data.stress) if isinstance(data.stress, np.ndarray) else [data.stress] * len(data)
    levels, between = levels or levels_of(stress), np.isfinite(data.upper)
    groups = [(profile, np.array([s == profile for s in stress])) for profile in set(stress)]

    def value(params):
        total = 0.0
        for profile, rows in groups:
            life = Life(model, params, profile, levels)
            failed, alive, some = (
                rows & (data.event == 1) & ~between,
                rows & (data.event == 0),
                rows & between,
            )
            for cause in getattr(model, "causes", ()):
                known = data.cause == cause
                total += data.count[failed & known] @ life.logpdf(data.time[failed & known], cause)
                for k in np.flatnonzero(some & known):
                    total += data.count[k] * np.log(life.chance(data.time[k], data.upper[k], cause))
                failed, some = failed & ~known, some & ~known
            if data.entry is not None or data.cutoff is not None:
                total -= data.count[rows] @ _log_recorded(life, data, rows)
            total += data.count[failed] @ life.logpdf(data.time[failed])
            total += data.count[alive] @ life.logsf(data.time[alive])
            lower, upper = life.logsf(data.time[some]), life.logsf(data.upper[some])
            total += data.count[some] @ (lower + np.log(-np.expm1(upper - lower)))
        return total

    return value


def _log_recorded(life, data, rows):
    chance = 1.0 if data.entry is None else np.exp(life.logsf(data.entry[rows]))
    if data.cutoff is not None:
        cut = np.isfinite(data.cutoff[rows])
        chance = chance - cut * np.exp(life.logsf(np.where(cut, data.cutoff[rows], 1.0)))
    return np.log(chance)


def maximize(model, data, start, levels=None):
    """The parameters and the log-likelihood at the maximum that Nelder–Mead finds from `start`."""
    bounded = model.distribution.nonnegative if isinstance(model, aj.Model) else ()
    return climb(log_likelihood(model, data, levels), start, bounded)


def climb(function, start, nonnegative=()):
    """The same for any function of the parameter dict."""

    def params(x):
        def one(name, u):
            if name.split("_")[-1] in ("a", "b", "q", "power", "energy"):
                return start[name] + u
            return start[name] * ((1 + u) ** 2 if name in nonnegative else np.exp(u))

        return {name: one(name, u) for name, u in zip(start, x, strict=True)}

    def loss(x):
        with np.errstate(all="ignore"):
            value = function(params(x))
        return -value if np.isfinite(value) else 1e300

    x = np.zeros(len(start))
    options = {"xatol": 1e-7, "fatol": 1e-11, "maxfev": 4000}
    options["initial_simplex"] = x + 0.2 * np.eye(len(x) + 1, len(x), -1)
    result = optimize.minimize(loss, x, method="Nelder-Mead", options=options)
    return params(result.x), -result.fun


def hessian(function, params, step=1e-4):
    names, x = list(params), np.array(list(params.values()))
    steps = np.diag(step * np.abs(x))
    result = np.zeros((len(x), len(x)))
    for i, j, a, b in itertools.product(range(len(x)), range(len(x)), (1, -1), (1, -1)):
        moved = dict(zip(names, x + a * steps[i] + b * steps[j], strict=True))
        result[i, j] += a * b * function(moved) / (4 * steps[i, i] * steps[j, j])
    return result


def _has_stopped(scheme, now, failures):
    if isinstance(scheme, aj.Earliest | aj.Latest):
        votes = [_has_stopped(inner, now, failures) for inner in scheme.schemes]
        return any(votes) if isinstance(scheme, aj.Earliest) else all(votes)
    if isinstance(scheme, aj.TypeI):
        return now >= scheme.time
    return failures >= (len(scheme.removals) if hasattr(scheme, "removals") else scheme.failures)


def _leaves(scheme):
    return (
        [x for inner in scheme.schemes for x in _leaves(inner)]
        if hasattr(scheme, "schemes")
        else [scheme]
    )


def _run_by_events(lives, scheme, rng):
    on_test, failed, withdrawn, now = sorted(lives), [], [], 0.0
    times = sorted(x.time for x in _leaves(scheme) if isinstance(x, aj.TypeI))
    plan = next((x for x in _leaves(scheme) if isinstance(x, aj.ProgressiveTypeII)), None)
    while on_test and not _has_stopped(scheme, now, len(failed)):
        if times and times[0] < on_test[0]:
            now = times.pop(0)
            continue
        failed.append(now := on_test.pop(0))
        count = 0
        if isinstance(scheme, aj.BinomialRemovals):
            count = rng.binomial(len(lives) - scheme.failures - len(withdrawn), scheme.probability)
        elif plan and len(failed) < len(plan.removals) and now <= (plan.until or math.inf):
            count = plan.removals[len(failed) - 1]
        for _ in range(count):
            on_test.pop(rng.integers(len(on_test)))
            withdrawn.append(now)
    return failed, withdrawn + [now] * len(on_test)


def run_test(lives, scheme, rng):
    """Put known lives through a scheme, one by one: (failure times, withdrawal times)."""
    if isinstance(scheme, aj.FirstFailure):
        failed, withdrawn = run_test(
            np.reshape(lives, (-1, scheme.size)).min(axis=1), scheme.censoring, rng
        )
        return failed, sorted(failed * (scheme.size - 1) + withdrawn * scheme.size)
    if isinstance(scheme, aj.Earliest | aj.Latest | aj.BinomialRemovals | aj.ProgressiveTypeII):
        return _run_by_events(lives, scheme, rng)
    on_test, failed, withdrawn = sorted(lives), [], []

    def withdraw(count, time):
        for _ in range(min(count, len(on_test))):
            on_test.pop(rng.integers(len(on_test)))
            withdrawn.append(time)

    def run_until(time):
        while on_test and on_test[0] <= time:
            failed.append(on_test.pop(0))

    if getattr(scheme, "removals", None) or getattr(scheme, "fractions", None):
        for k, time in enumerate(scheme.times[:-1]):
            run_until(time)
            if scheme.removals:
                withdraw(scheme.removals[k], time)
            else:
                share = Decimal(str(scheme.fractions[k])) * len(on_test)
                withdraw(int(share.quantize(1, ROUND_HALF_UP)), time)
    ends = [scheme.time] if hasattr(scheme, "time") else list(getattr(scheme, "times", []))[-1:]
    ends += [on_test[scheme.failures - 1]] if hasattr(scheme, "failures") else []
    stop = max(ends) if isinstance(scheme, aj.HybridTypeII) else min(ends, default=math.inf)
    run_until(stop)
    withdraw(len(on_test), stop)
    return failed, withdrawn


def std_errors(model, data, params):
    covariance = np.linalg.inv(-hessian(log_likelihood(model, data), params))
    return dict(zip(params, np.sqrt(np.diag(covariance)), strict=True))
