"""Distances from the uniform law, for units whose F(life) is known to lie in [lower, upper].

G is their empirical distribution, with each censored unit spread evenly over its range, as the
model says it is. With no censoring these are the usual statistics. Arrays are (rows, lanes).
"""

import numpy as np

# A range of probability narrower than this counts as a point, since its slope would cancel badly.
_POINT = 1e-7
_EDGE = 1e-15


def kolmogorov_smirnov(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the largest |G − u| in each lane."""
    knots, intercept, slope = _excess(lower, upper, count)
    ends = np.abs([intercept + slope * knots[:-1], intercept + slope * knots[1:]])
    return np.where(np.diff(knots, axis=0) > 0, ends, 0.0).max(axis=(0, 1))


def cramer_von_mises(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return n·∫ (G − u)² du in each lane."""
    knots, intercept, slope = _excess(lower, upper, count)
    left, right = intercept + slope * knots[:-1], intercept + slope * knots[1:]
    pieces = np.diff(knots, axis=0) * (left**2 + left * right + right**2) / 3
    return count.sum(axis=0) * pieces.sum(axis=0)


def anderson_darling(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return n·∫ (G − u)²/(u(1 − u)) du in each lane."""
    knots, intercept, slope = _excess(lower, upper, count)
    step = np.diff(knots, axis=0)
    # (a + b·u)²/(u(1 − u)) = a²/u + (a + b)²/(1 − u) − b²
    pieces = intercept**2 * np.log1p(step / knots[:-1]) - slope**2 * step
    pieces += (intercept + slope) ** 2 * np.log1p(step / (1 - knots[1:]))
    return count.sum(axis=0) * pieces.sum(axis=0)


def _excess(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the knots between which G − u is a line, and each line's intercept and slope."""
    units = count.sum(axis=0)
    share, width = count / np.maximum(units, 1), upper - lower
    point = width < _POINT
    density = np.where(point, 0.0, share / np.maximum(width, _POINT))
    lower = np.where(point, (lower + upper) / 2, lower)
    edge = np.zeros((1, len(units)))
    knots = np.vstack([edge, lower, upper, edge + 1])
    order = np.argsort(knots, axis=0, kind="stable")
    intercept, slope = (
        np.take_along_axis(np.vstack(changes), order, axis=0).cumsum(axis=0)[:-1]
        for changes in (
            [edge, share * point - density * lower, density * upper, edge],
            [edge - 1, density, -density, edge],
        )
    )
    return np.take_along_axis(knots, order, axis=0).clip(_EDGE, 1 - _EDGE), intercept, slope
