"""The classical analysis of degradation, which extends each unit's own curve to the limit."""

import numpy as np

from alt_jax.errors import InputError

_EXPONENTS = (0.05, 10.0)


def crossings(
    unit: np.ndarray, time: np.ndarray, wear: np.ndarray, exponent: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return when each unit's curve b·time^exponent reaches 1, and whether it does.

    `unit` numbers the rows' units from 0. A curve that never does gives the unit's last time.
    """
    last = np.zeros(unit.max() + 1)
    np.maximum.at(last, unit, time)

    def fitted(exponent: float) -> tuple[np.ndarray, float]:
        """Return each curve's wear at its last reading, and the residual sum of squares."""
        curve = (time / last[unit]) ** exponent
        reached = np.bincount(unit, curve * wear) / np.bincount(unit, curve * curve)
        return reached, np.square(wear - reached[unit] * curve).sum()

    if exponent is None:
        from scipy.optimize import minimize_scalar

        if len(last) == len(time):
            raise InputError("No unit has two readings after time 0, so give exponent=.")
        bounds, options = np.log(_EXPONENTS), {"xatol": 1e-9}
        best = minimize_scalar(lambda u: fitted(np.exp(u))[1], bounds=bounds, options=options)
        if np.abs(best.x - bounds).min() < 1e-3:
            raise InputError(
                f"No exponent from {_EXPONENTS[0]:g} to {_EXPONENTS[1]:g} fits these curves best. "
                "Check that the readings drift away from start=, or give exponent=."
            )
        exponent = np.exp(best.x)
    reached = fitted(exponent)[0]
    return last / np.where(reached > 0, reached, 1.0) ** (1 / exponent), reached > 0
