"""Fixed points around a truth, at which users' functions are evaluated to detect any change."""

from collections.abc import Mapping

import numpy as np

from alt_jax.ranges import Range

# Wide points go as far as a small sample's estimates do: up to this factor from the truth.
_WIDEST = 8.0
NEAR, WIDE = (1.0, 0.97, 1.1, 0.6, 1.9), 40


def around(
    params: Mapping[str, float],
    ranges: Mapping[str, Range],
    factors: tuple[float, ...] = NEAR,
    wide: int = WIDE,
) -> dict[str, np.ndarray]:
    """Return test values of each parameter: near ones set by `factors`, then `wide` far ones.

    Each parameter moves by its own amount, so that ratios and zeros move too.
    """
    points = {}
    for k, name in enumerate(sorted(params), 1):
        scattered = _WIDEST ** np.sin(np.arange(1, wide + 1) * np.sqrt(k + 1))
        moves = np.append(np.array(factors) ** (1 / k), scattered)
        if within := ranges.get(name):
            centre = within.to_coordinate(np.asarray(params[name]))
            points[name] = within.to_value(centre + np.log(moves))
        else:
            points[name] = params[name] * moves if params[name] else (moves - 1) ** 2
    return points
