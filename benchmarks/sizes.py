"""How often the likelihood-ratio tests reject a true model at 5%, for docs/checking.md.

python -m benchmarks.sizes
"""

import contextlib

import numpy as np

import alt_jax as aj

SAMPLES, RESAMPLES = 2000, 39


def main() -> None:
    model, truth = aj.Model(aj.Weibull(), aj.LogLinear()), {"shape": 2, "a": 1, "b": 1}
    plan = aj.constant_stress(10, [0.2, 0.6, 1], aj.TypeI(1.5))
    fits = [aj.fit(model, data) for data in aj.simulate(model, plan, truth, SAMPLES, seed=0)]
    for name in ("link_test", "shape_test"):
        rejected = []
        for seed, test in enumerate(getattr(fit, name) for fit in fits):
            with contextlib.suppress(aj.InputError):  # too few levels have failures
                results = test(), test(resamples=RESAMPLES, seed=seed)
                rejected.append([result.p_value <= 0.05 for result in results])
        plain, simulated = 100 * np.mean(rejected, axis=0)
        print(f"{name}: chi-squared {plain:.1f}%, simulated {simulated:.1f}%, of {len(rejected)}")


if __name__ == "__main__":
    main()
