"""Degradation by its definitions, in plain SciPy. It shares no code with the package.

Stress follows the log-linear law, and is a level or `Steps`.
"""

import numpy as np
from scipy import integrate, optimize, stats

import alt_jax as aj

FAMILIES = {
    aj.Lognormal: lambda p: stats.lognorm(p["sigma"]),
    aj.Weibull: lambda p: stats.weibull_min(p["shape"]),
    aj.LogLogistic: lambda p: stats.fisk(p["shape"]),
    aj.Gamma: lambda p: stats.gamma(p["shape"]),
}


def exposure(p, stress, time):
    steps = stress if isinstance(stress, aj.Steps) else aj.Steps([], [stress])
    edges = np.array([0, *steps.change_times, np.inf])
    spent = np.clip(np.asarray(time, float)[:, None] - edges[:-1], 0, np.diff(edges))
    return spent @ np.exp(-p["a"] + p["b"] * np.array(steps.levels))


def ends(model, p):
    start = p.get("initial", model.start)
    return np.log([start, model.limit]) if model.log else (start, model.limit)


def wiener_covariance(model, p, wear, time):
    start, limit = ends(model, p)
    clock, drift = time ** p["exponent"], (limit - start) * wear
    covariance = p["sigma"] ** 2 * np.minimum.outer(clock, clock)
    covariance += p.get("spread", 0) ** 2 * np.outer(drift, drift)
    return covariance + p.get("error", 0) ** 2 * np.eye(len(time))


def step_distribution(process, shape, mean):
    if isinstance(process, aj.GammaProcess):
        return stats.gamma(shape * mean, scale=1 / shape)
    return stats.invgauss(1 / (shape * mean), scale=shape * mean**2)


def paths_log_likelihood(family, p, usual, level):
    """By adaptive quadrature in ln life, split around the highest point of a fine grid."""

    def log_integrand(u):
        path = usual * np.exp(-p["exponent"] * np.asarray(u))[..., None]
        fit = stats.norm.logpdf(level, path, p["error"]).sum(axis=-1)
        return fit + family.logpdf(np.exp(u)) + u

    own = -np.log(max(usual @ level / (usual @ usual), 1e-9)) / p["exponent"]
    widths = np.geomspace(1e-7, 40, 400)
    grid = np.unique([centre + side * widths for centre in (0, own) for side in (-1, 1)])
    with np.errstate(over="ignore"):
        heights = log_integrand(grid)
        top = np.nanmax(heights)
        inside = np.flatnonzero(heights > top - 40)
        edges = grid[
            np.linspace(max(inside[0] - 1, 0), min(inside[-1] + 1, len(grid) - 1), 41).astype(int)
        ]
        pieces = map(
            lambda a, b: integrate.fixed_quad(lambda u: np.exp(log_integrand(u) - top), a, b, n=40),
            edges[:-1],
            edges[1:],
        )
        return top + np.log(sum(area for area, _ in pieces))


def unit_log_likelihood(model, p, stress, time, value, exact):
    (start, limit), process = ends(model, p), model.process
    level, distance = (np.log(value) if model.log else value) - start, limit - start
    wear = exposure(p, stress, time) ** p["exponent"]
    jacobian = -np.log(value[exact]).sum() if model.log else 0
    if isinstance(process, aj.Destructive):
        normal = stats.norm(distance * wear, p["sigma"])
        return jacobian + np.where(exact, normal.logpdf(level), normal.logsf(level)).sum()
    if isinstance(process, aj.WienerProcess):
        covariance = wiener_covariance(model, p, wear, time)
        return jacobian + stats.multivariate_normal.logpdf(level, distance * wear, covariance)
    if isinstance(process, aj.Paths):
        family = FAMILIES[type(process.distribution)](p)
        return jacobian + paths_log_likelihood(family, p, distance * wear, level)
    steps = step_distribution(process, p["shape"], np.diff(wear, prepend=0))
    density = steps.logpdf(np.diff(level, prepend=0) / distance)
    return jacobian + (density - np.log(abs(distance))).sum()


def units_of(model, readings):
    """Each unit's stress, times, values and flags."""
    frame = readings.to_frame().dropna(subset="value").sort_values("time")
    frame = frame if isinstance(model.process, aj.Destructive) else frame[frame.time > 0]
    frame = frame if "exact" in frame else frame.assign(exact=True)
    return [
        (rows.stress.iloc[0], *(rows[x].to_numpy() for x in ("time", "value", "exact")))
        for _, rows in frame.groupby(frame.get("unit", frame.index))
    ]


def log_likelihood(model, p, units):
    return sum(unit_log_likelihood(model, p, *unit) for unit in units)


def first_passages(model, p, stress, time, size, random):
    """Whether each of `size` paths, drawn at these close times, has met the limit by each."""
    (start, limit), process = ends(model, p), model.process
    wear, shape = exposure(p, stress, time) ** p["exponent"], (size, len(time))
    if isinstance(process, aj.Destructive):
        return wear + p["sigma"] * random.normal(size=(size, 1)) / (limit - start) >= 1
    if isinstance(process, aj.Paths):
        life = FAMILIES[type(process.distribution)](p).rvs((size, 1), random_state=random)
        return wear / life ** p["exponent"] >= 1
    if not isinstance(process, aj.WienerProcess):
        steps = step_distribution(process, p["shape"], np.diff(wear, prepend=0))
        return steps.rvs(shape, random_state=random).cumsum(axis=1) >= 1
    variance = np.diff(time ** p["exponent"], prepend=0) * (p["sigma"] / (limit - start)) ** 2
    path = (np.sqrt(variance) * random.normal(size=shape)).cumsum(axis=1)
    gap = 1 - path - wear * random.normal(1, p.get("spread", 0), (size, 1))
    # A Brownian bridge may touch the limit between two times at which it is short of it.
    touched = 2 * gap * np.c_[np.ones(size), gap[:, :-1]] / variance < random.exponential(
        size=shape
    )
    return np.logical_or.accumulate(touched, axis=1)


def maximum(function, start):
    """The highest value near `start`, whose positive parameters move as logarithms."""
    names, logged = list(start), [name not in ("a", "b") for name in start]

    def at(u):
        return dict(zip(names, np.where(logged, np.exp(u), u), strict=True))

    first = [np.log(x) if log else x for x, log in zip(start.values(), logged, strict=True)]
    return -optimize.minimize(lambda u: -function(at(u)), first, method="BFGS").fun
