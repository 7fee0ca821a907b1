"""The axes of features, and a table of combinations in which every pair of members occurs.

    python -m tests.combinations

rewrites tests/data/combinations.csv, as it must be after a member is added or a refusal lifted.
"""

import csv
import itertools
import math
import random
from pathlib import Path

import jax.numpy as jnp

import alt_jax as aj
from tests.cases import FAMILIES, FAMILY_NAMES

TABLE = Path(__file__).parent / "data" / "combinations.csv"


class LostAtRandom(aj.Censoring):
    def observe(self, key, lives):
        lost = jnp.linspace(1, 4, len(lives))
        return jnp.minimum(lives, lost), lives <= lost


FAMILY = dict(zip(FAMILY_NAMES, FAMILIES, strict=True))
# Families that take the same paths through the code are one member, and take turns in the table.
KINDS = {
    "closed": ["Exponential", "Weibull", "Lognormal", "LogLogistic", "InverseWeibull"],
    "searched": [
        "Gamma",
        "GeneralizedRayleigh",
        "BirnbaumSaunders",
        "InverseGaussian",
        "GeneralizedExponential",
    ],
    "limits": ["GeneralizedGamma", "BurrXII", "Lomax", "Gompertz"],
    "rate": ["Lindley"],
    "no-scale": ["LinearFailureRate"],
    "own-family": ["a user's Lomax"],
}
SCHEMES = {
    "type-I": aj.TypeI(2.5),
    "type-II": aj.TypeII(100),
    "hybrid": aj.Earliest(aj.ProgressiveTypeII([10, *[0] * 88, 20]), aj.TypeI(2.5)),
    "unified": aj.Earliest(aj.TypeI(3), aj.Latest(aj.TypeII(90), aj.TypeI(1.5))),
    "withdrawals": aj.ProgressiveTypeI([1, 2.5], fractions=[0.2]),
    "inspections": aj.Inspections([0.3, 0.6, 0.9, 1.3, 1.8, 2.5], fractions=[0.05] * 5),
    "binomial": aj.BinomialRemovals(100, 0.05),
    "first-failure": aj.FirstFailure(2, aj.TypeI(2)),
    "own-scheme": LostAtRandom(),
}
CHANGES = {
    "exposure": aj.CumulativeExposure(),
    "tampered": aj.TamperedFailureRate(),
    "lagged": aj.TamperedFailureRate(0.2),
}
STRESSES = {"constant": [1, 2], "steps": [aj.Steps([0.7], [1, 2])], "ramp": [1, aj.Ramp(1, 1)]}
LINKS = {
    "free": aj.Free(),
    "power": aj.InversePower(),
    "acceleration": aj.AccelerationFactor(),
    "hazard": aj.HazardFactor(),
    "formula": aj.Formula("log(volts)"),
}
ESTIMATORS = {
    "likelihood": aj.MaximumLikelihood(),
    "spacings": aj.ProductOfSpacings(),
    "squares": aj.LeastSquares(),
    "divergence": aj.PowerDivergence(0.5),
    "bayes": None,  # its prior follows the truth
}
AXES = {
    "kind": [*KINDS],
    "extra": ["plain", "varying", "threshold", "fraction"],
    "link": [*LINKS],
    "change": [*CHANGES],
    "stress": [*STRESSES],
    "causes": ["one", "known", "masked"],
    "scheme": [*SCHEMES],
    "estimator": [*ESTIMATORS],
    "method": ["profile", "wald-log", "calibrated", "percentile", "student-log", "hpd"],
    "use": ["fit", "study"],
}
FREQUENTIST = AXES["method"][:-1]
EXACT_SCHEMES = [name for name in SCHEMES if name != "inspections"]
# A member, those that it does not combine with, and the reason that a user is given.
REFUSED = [
    ("divergence", EXACT_SCHEMES, "needs counts from inspections"),
    ("inspections", ["spacings", "squares"], "needs exact failure times"),
    ("masked", ["squares", "divergence"], "needs the cause of every failure"),
    ("threshold", ["steps", "ramp"], "needs each unit to stay at one stress"),
    ("fraction", ["binomial"], "some units never fail"),
    ("ramp", ["formula"], "Ramp has no end of them"),
    ("ramp", ["free", "acceleration", "hazard"], "Ramp has no distinct levels"),
    ("ramp", ["tampered", "lagged"], "is a rule for a list of steps"),
    ("ramp", ["rate"], "Ramp and Cyclic need a scale family"),
    ("ramp", ["varying"], "the clock restarts at each change"),
    ("no-scale", ["free", "power", "formula", "ramp"], "has no single scale"),
    ("profile", ["spacings", "squares", "divergence"], "the maximum of the likelihood"),
    ("calibrated", ["spacings", "squares", "divergence"], "the maximum of the likelihood"),
    ("squares", ["wald-log", "student-log"], "standard errors"),
    ("hpd", ["likelihood", "spacings", "squares", "divergence"], "posterior"),
    ("bayes", FREQUENTIST, "credible"),
]
# These cannot be asked for: the family has no parameter that could vary.
MEANINGLESS = [("varying", "rate")]
# These compile slowly, and more so together. A row gets one only for the sake of a new pair.
COSTLY = {"known", "masked", "tampered", "lagged", "hazard", "varying", "threshold", "fraction"}
COSTLY |= {"searched", "limits", "steps", "ramp", "calibrated", "inspections"}
BARRED = {frozenset((a, b)) for a, others, _ in REFUSED for b in others}
BARRED |= set(map(frozenset, MEANINGLESS))


def pairs(members):
    return set(map(frozenset, itertools.combinations(members, 2)))


def allowed_pairs():
    axes = itertools.combinations(AXES.values(), 2)
    return {frozenset(pair) for two in axes for pair in itertools.product(*two)} - BARRED


def _may_be_a_row(members):
    """Causes that fail between inspections need a quadrature, and compile for minutes with more."""
    # The Lomax's shape multiplies its hazard, so no data tell it from a factor on the hazard.
    if {"varying", "hazard"} <= set(members) and {"own-family", "limits"} & set(members):
        return False
    most = 2 if "inspections" in members and {"known", "masked"} & set(members) else 3
    return not pairs(members) & BARRED and len(COSTLY.intersection(members)) <= most


def _worth(row, lacking):
    return len(pairs(row) & lacking) / (1 + len(COSTLY.intersection(row)) ** 2 / 20)


def _completed(seed, lacking, rng):
    """A row that holds the pair `seed`, with the members that add most of the lacking pairs."""
    row = list(seed)
    for axis in rng.sample(list(AXES.values()), len(AXES)):
        if not set(axis) & set(seed):
            fitting = [x for x in rng.sample(axis, len(axis)) if _may_be_a_row([*row, x])]
            if not fitting:
                return []
            row.append(max(fitting, key=lambda x: _worth([*row, x], lacking)))
    return row


def _rows():
    rng, lacking = random.Random(0), allowed_pairs()
    turns = {kind: itertools.cycle(names) for kind, names in KINDS.items()}
    while lacking:
        seeds = sorted(map(sorted, lacking))
        tried = (_completed(rng.choice(seeds), lacking, rng) for _ in range(400))
        row = max(tried, key=lambda row: _worth(row, lacking) if row else -math.inf)
        assert row, f"No combination holds {seeds}"
        lacking -= pairs(row)
        named = {axis: next(x for x in row if x in members) for axis, members in AXES.items()}
        family = next(turns[named["kind"]])
        if family == "Exponential" and named["extra"] == "varying":
            family = next(turns["closed"])
        yield {"family": family} | named


def read():
    with TABLE.open(newline="") as file:
        return list(csv.DictReader(file))


if __name__ == "__main__":
    with TABLE.open("w", newline="") as table:
        writer = csv.DictWriter(table, ["family", *AXES], lineterminator="\n")
        writer.writeheader()
        writer.writerows(_rows())
