"""Does speed cost answers? Check hard samples' maxima and profile ends against slow searches.

    python -m benchmarks.audit [maxima] [further] [products] [ends]

Every failed fit, and a sample of the successful ones, is fitted again by Nelder–Mead from several
starts. Samples with no failure at a level have no estimate by definition, and are only counted.
The cases for `products` are in audit_products.py, and the search for the ends in audit_ends.py.
"""

import argparse
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import alt_jax as aj
from benchmarks import audit_ends, audit_products
from benchmarks.scipy_peer import Loss, Peer

# SciPy must beat a log-likelihood by more than this to count as higher.
MARGIN = 1e-6
# These tend to laws that begin or end at a failure. A hill below such a limit still counts.
_EDGED = aj.BurrXII, aj.GeneralizedGamma
# These tend to another family, which may be higher than any hill.
_LIMITED = *_EDGED, aj.Gompertz, aj.Lomax, aj.InverseGaussian


class Case(NamedTuple):
    name: str
    model: aj.Model
    plan: aj.Plan
    truth: dict[str, float]
    spiked: bool = False  # whether the likelihood rises without end, so that a lower peak is sought

    def samples(self, size: int) -> Any:
        return aj.simulate(self.model, self.plan, self.truth, size, seed=0)

    def problem(self, data: aj.Data) -> tuple[Loss, Any]:
        """Minus the log-likelihood, and the map from parameters to its coordinates."""
        peer = Peer(self.model, self.plan)
        return peer.loss(data), peer.point


def _families() -> Iterator[tuple[aj.Distribution, dict[str, float]]]:
    yield aj.Exponential(), {"scale": 50.0}
    for shape in (0.2, 2.0, 20.0):
        for family in (aj.Gamma(), aj.Weibull(), aj.LogLogistic(), aj.GeneralizedRayleigh()):
            yield family, {"shape": shape, "scale": 50.0}
        yield aj.Lognormal(), {"sigma": 1 / shape, "scale": 50.0}
    for theta in (0.2, 20.0):
        yield aj.Lindley(), {"theta": theta}
        yield aj.LinearFailureRate(), {"alpha": 2.0, "theta": theta}


def cases() -> Iterator[Case]:
    """Each family in four kinds of test, with n = 10, n = 40 and 90% censoring."""
    kinds = itertools.product(("steps", "constant"), ("Type-I", "Type-II"))
    sizes = [(10, 8), (40, 30), (60, 6)]
    for (family, params), (n, r), (profile, scheme) in itertools.product(_families(), sizes, kinds):
        size, failures = (n, r) if profile == "steps" else (n // 2, r // 2)
        change, stop = family.quantile(np.array([r / n / 2, r / n]), **params)
        # The second level is twice as fast. A test stops once about r of n have failed.
        stops = [(change + stop) / 2] if profile == "steps" else [stop, stop / 2]
        censoring = [aj.TypeI(t) if scheme == "Type-I" else aj.TypeII(failures) for t in stops]
        if profile == "steps":
            plan = aj.step_stress(size, [change], [1, 2], censoring[0])
        else:
            plan = aj.constant_stress(size, [1, 2], censoring)
        own = {name: value for name, value in params.items() if name != "scale"}
        if isinstance(family, aj.LinearFailureRate):
            link, truth = aj.AccelerationFactor(), params | {"acceleration": 2.0}
        elif isinstance(family, aj.Lindley):
            link, truth = aj.Free(), {"theta_1": params["theta"], "theta_2": 2 * params["theta"]}
        elif scheme == "Type-II":
            link, truth = aj.Free(), own | {"scale_1": 50.0, "scale_2": 25.0}
        else:
            link, truth = aj.InversePower(), own | {"a": np.log(50.0), "power": 1.0}
        name = f"{family} {own}, {profile}, {scheme}, {r} of {n}"
        yield Case(name, aj.Model(family, link), plan, truth)


def _further_families() -> Iterator[tuple[aj.Distribution, dict[str, float]]]:
    for shape in (0.3, 3.0):
        for family in (
            aj.BirnbaumSaunders(),
            aj.InverseGaussian(),
            aj.InverseWeibull(),
            aj.Lomax(),
            aj.Gompertz(),
            aj.GeneralizedExponential(),
        ):
            yield family, {"shape": shape}
        yield aj.BurrXII(), {"shape": 3.0, "tail": shape}
    for q in (-0.7, 0.7):
        yield aj.GeneralizedGamma(), {"sigma": 0.6, "q": q}


def further_cases() -> Iterator[Case]:
    """The other eight families, and the tampered failure rates, with n = 16 and n = 60."""
    scales = {"scale_1": 50.0, "scale_2": 25.0}
    tampered = [(x, {"shape": k}) for x in (aj.Weibull(), aj.Gamma()) for k in (0.5, 3.0)]
    for (family, own), n in itertools.product([*_further_families(), *tampered], (16, 60)):
        change = float(family.quantile(0.4, **own, scale=50.0))
        steps = aj.step_stress(n, [change], [1, 2], aj.TypeII(n * 3 // 4))
        levels = aj.constant_stress(n // 2, [1, 2], aj.TypeII(n * 3 // 8))
        name = f"{family} {own}, n={n}"
        if (family, own) not in tampered:
            yield Case(f"{name}, steps", aj.Model(family), steps, own | scales)
            yield Case(f"{name}, constant", aj.Model(family), levels, own | scales)
            continue
        for lag in (0.0, 5.0):
            model = aj.Model(family, change=aj.TamperedFailureRate(lag))
            yield Case(f"{name}, lag {lag}", model, steps, own | scales)
        truth = own | {"scale": 50.0, "acceleration": 2.0}
        yield Case(f"{name}, a hazard factor", aj.Model(family, aj.HazardFactor()), steps, truth)


def _highest(
    loss: Loss, truth: np.ndarray, rng: np.random.Generator, spiked: bool
) -> tuple[float, bool]:
    """The highest log-likelihood from six starts, and whether it is at a finite maximum."""

    def safe(x: np.ndarray) -> float:
        value = loss(x)
        return value if np.isfinite(value) else 1e300

    def descend(x: np.ndarray, size: float) -> optimize.OptimizeResult:
        simplex = x + size * np.eye(len(x) + 1, len(x), -1)
        options = {
            "initial_simplex": simplex,
            "xatol": 1e-6,
            "fatol": 1e-10,
        }
        options["maxfev"] = 500 * max(len(x), 3)
        return optimize.minimize(safe, x, method="Nelder-Mead", options=options)

    starts = truth + np.outer([0, 1, 1, 1, 2, 2], [1] * len(truth)) * rng.standard_normal(
        (6, len(truth))
    )
    ends = [descend(start, 0.5) for start in starts]
    if spiked:
        peaks = [-end.fun for end in ends if end.success and _is_peak(safe, end.x, 0.05)]
        return max(peaks, default=-np.inf), bool(peaks)
    best = min(ends, key=lambda result: result.fun)
    again = descend(best.x, 0.1)
    return -again.fun, bool(again.success and _is_peak(safe, again.x))


def _is_peak(loss: Loss, x: np.ndarray, reach: float = 1.0) -> bool:
    """A search also stops on a plateau, but there the flattest direction does not fall off."""
    steps = 1e-3 * np.eye(len(x))
    bends = [
        [loss(x + a + b) - loss(x + a - b) - loss(x - a + b) + loss(x - a - b) for a in steps]
        for b in steps
    ]
    if not np.abs(bends).max() < 1e100:
        return False
    sizes, directions = np.linalg.eigh(np.array(bends) / 4e-6)
    # Far out, rounding makes false peaks.
    if not (sizes[0] > 1e-4 and np.abs(x).max() < 100):
        return False

    def crest(step: float) -> float:
        """A ridge may bend, so the other directions adapt."""
        side, across = x + step * directions[:, 0], directions[:, 1:]
        if len(x) == 1:
            return loss(side)
        first = 0.1 * step * np.eye(len(x), len(x) - 1, -1)
        options = {"initial_simplex": first, "xatol": 1e-6, "fatol": 1e-10}
        return optimize.minimize(
            lambda y: loss(side + across @ y), first[0], method="Nelder-Mead", options=options
        ).fun

    return all(crest(step) > loss(x) + MARGIN for step in (reach, -reach))


def audit(case: Any, size: int, successes: int, failures: int | None = None) -> Counter:
    samples = case.samples(size)
    fits, rng = aj.fit_batch(case.model, samples), np.random.default_rng(0)
    failed = np.flatnonzero(~fits.usable & (fits.status != "no failure at a level"))
    counts = Counter(samples=size, estimates=int(fits.usable.sum()), failed=len(failed))
    reached, family = fits._estimates.maximum.value, getattr(case.model, "distribution", None)
    counts["empty level"] = size - counts["estimates"] - len(failed)
    for i in [*failed[:failures], *np.flatnonzero(fits.usable)[:successes]]:
        loss, point = case.problem(samples[i])
        with np.errstate(all="ignore"):
            start = np.nan_to_num(point(case.truth))
            hills_only = case.spiked or (fits.usable[i] and isinstance(family, _EDGED))
            highest, finite = _highest(loss, start, rng, hills_only)
            if not fits.usable[i]:
                counts["failures checked"] += 1
                # A hill is no maximum if our search rose above it, on its way to a limit.
                passed = isinstance(family, _LIMITED) and reached[i] > highest + MARGIN
                counts["maximum missed"] += finite and not passed
                counts["hill below a limit"] += bool(finite and passed)
                continue
            there = -loss(point({name: x[i] for name, x in fits.params.items()}))
        counts["successes checked"] += 1
        counts["success short"] += bool(highest > fits.log_likelihood[i] + MARGIN)
        counts["value wrong"] += not abs(there - fits.log_likelihood[i]) < 100 * MARGIN
    return counts


def _report(results: Iterator[tuple[str, Counter]], faults: tuple[str, ...]) -> None:
    rows = []
    for name, counts in results:
        rows.append(counts)
        if any(counts[fault] for fault in faults):
            print(name, {key: int(count) for key, count in counts.items()}, flush=True)
    print(f"\n{len(rows)} cases\n{pd.DataFrame(rows).sum().astype(int).to_string()}\n")


def main() -> None:
    listings = {"maxima": cases, "further": further_cases, "products": audit_products.cases}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(listings)}, ends, or by default all")
    parser.add_argument("--size", type=int, default=500, help="samples a case, for maxima")
    parser.add_argument("--successes", type=int, default=10, help="successes checked a case")
    parser.add_argument("--regions", type=int, default=6, help="samples a case, for ends")
    parser.add_argument("--only", default="", help="a pattern for the names of the cases of ends")
    parser.add_argument("--seed", type=int, default=0, help="for the samples of ends")
    options = parser.parse_args()
    if unknown := set(options.parts) - {*listings, "ends"}:
        parser.error(f"unknown part {unknown.pop()!r}")
    for part, listed in listings.items():
        if part in options.parts or not options.parts:
            results = ((x.name, audit(x, options.size, options.successes)) for x in listed())
            _report(results, ("failed", "success short", "value wrong"))
    if "ends" in options.parts or not options.parts:
        chosen = (x for x in audit_ends.cases() if re.search(options.only, x.name))
        results = ((x.name, audit_ends.audit(x, options.regions, options.seed)) for x in chosen)
        _report(results, audit_ends.FAULTS)


if __name__ == "__main__":
    main()
