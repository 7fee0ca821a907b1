"""Planning compiles once for each distribution and number of steps, so the tests share these."""

import alt_jax as aj

EXPONENTIAL = aj.Model(aj.Exponential(), aj.LogLinear())
WEIBULL = aj.Model(aj.Weibull(), aj.LogLinear())
GAMMA = aj.Model(aj.Gamma(), aj.LogLinear())
LINE = {"a": 3.0, "b": 1.0}
STEPPED = aj.step_stress(100, [5], levels=[1, 2])
B10 = aj.Quantile(0.1, stress=0)


def schemes(k):
    """Every censoring scheme, for 12·k units whose median life is near 1."""
    return {
        "none": None,
        "type I": aj.TypeI(1.1),
        "type II": aj.TypeII(8 * k),
        "hybrid I": aj.HybridTypeI(1.0, 7 * k),
        "hybrid II": aj.HybridTypeII(1.0, 7 * k),
        "progressive II": aj.ProgressiveTypeII([3 * k, *[0] * (7 * k - 2), 2 * k]),
        "progressive I, counts": aj.ProgressiveTypeI([0.7, 1.4], removals=[4 * k]),
        "progressive I, fractions": aj.ProgressiveTypeI([0.5, 1.4], fractions=[0.25]),
        "inspections": aj.Inspections([0.3, 0.6, 0.9, 1.2]),
    }
