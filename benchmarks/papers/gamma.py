"""Alkhalfan (2012), Inference for a Gamma Step-Stress Model under Censoring, chapters 2 to 7."""

import math
from collections.abc import Mapping, Sequence

import alt_jax as aj
from benchmarks.papers.study import Cell, PaperStudy

_FREE = aj.Model(aj.Gamma())
_LOG_LINEAR = aj.Model(aj.Gamma(), aj.LogLinear())

_TWO_STEPS = {"shape": 2.0, "scale_1": math.e, "scale_2": math.exp(0.5)}
_THREE_STEPS = {"shape": 2.0, "scale_1": math.exp(1.5), "scale_2": math.e, "scale_3": math.exp(0.5)}
_LINE = {"shape": 2.0, "a": 4.0, "b": 2.0}
_STRESSES = (1, 1.5, 2.5)

# The letters are ours, in the order of the thesis's rows.
_REMOVALS = {
    40: {
        "A": [0] * 24 + [15],
        "B": [15] + [0] * 24,
        "C": [0] * 23 + [7, 8],
        "D": [8, 7] + [0] * 23,
        "E": [0] * 11 + [7, 1, 7] + [0] * 11,
        "F": [0] * 9 + [3, 2, 2, 1, 2, 2, 3] + [0] * 9,
    },
    100: {
        "A": [0] * 69 + [30],
        "B": [30] + [0] * 69,
        "C": [0] * 68 + [15, 15],
        "D": [15, 15] + [0] * 68,
        "E": [0] * 34 + [15, 15] + [0] * 34,
        "F": [0] * 33 + [8, 7, 7, 8] + [0] * 33,
    },
}
_CHANGES_4 = {
    "A": (2, 3, 4),
    "B": (2, 3, 4, 5),
    "C": (2, 3, 4),
    "D": (2, 3, 4, 5),
    "E": (3, 4, 5),
    "F": (2, 3, 4, 5),
}

# Change times, followed in chapters 3, 5 and 7 by the time at which the test stops.
_TIMES_3 = [(3, 4), (3, 6), (4, 6), (5, 6), (5, 7), (6, 8)]
_TIMES_5 = [(2, 7), (3, 4), (3, 6), (3, 9), (4, 6), (4, 9), (5, 6), (5, 7), (6, 8)]
_TIMES_6 = [(2, 5), (3, 5), (3, 6), (4, 6), (4, 7), (5, 6), (5, 7), (6, 7), (7, 8)]
_TIMES_6_LINE = [(4, 6), (4, 7), (5, 6), (5, 7), (5, 8), (6, 7), (6, 8), (7, 8)]
_TIMES_7 = [
    (2, 4, 5), (3, 4, 5), (3, 4, 8), (3, 7, 9), (4, 5, 9), (4, 6, 9), (5, 6, 10), (5, 7, 10),
]  # fmt: skip
_TIMES_7_LARGE = sorted([*_TIMES_7, (4, 6, 8), (5, 7, 8)])
_TIMES_7_LINE = [
    (4, 5, 9), (4, 6, 8), (4, 6, 9), (4, 8, 10), (5, 6, 10), (5, 7, 8), (5, 7, 10), (6, 7, 8),
    (8, 9, 10),
]  # fmt: skip

Times = Sequence[Sequence[float]]
Plans = dict[str, aj.Plan]


def _changes(times: Sequence[float]) -> str:
    return "change=" + ",".join(map(str, times))


def _type_ii(n: int, r: int, times: Times, levels: Sequence[float] | None = None) -> Plans:
    return {
        f"n={n} r={r} {_changes(changes)}": aj.step_stress(n, changes, levels, aj.TypeII(r))
        for changes in times
    }


def _type_i(n: int, times: Times, levels: Sequence[float] | None = None) -> Plans:
    return {
        f"n={n} {_changes(changes)} stop={stop}": aj.step_stress(n, changes, levels, aj.TypeI(stop))
        for *changes, stop in times
    }


def _progressive_type_ii(n: int) -> Plans:
    return {
        f"n={n} scheme={scheme} change={change}": aj.step_stress(
            n, [change], censoring=aj.ProgressiveTypeII(removals)
        )
        for scheme, removals in _REMOVALS[n].items()
        for change in _CHANGES_4[scheme]
    }


def _progressive_type_i(n: int) -> Plans:
    return {
        f"n={n} change={change} stop={stop}": aj.step_stress(
            n, [change], censoring=aj.ProgressiveTypeI([change, stop], fractions=[0.2])
        )
        for change, stop in _TIMES_5
    }


def _study(
    chapter: str, description: str, model: aj.Model, truth: Mapping[str, float], plans: Plans
) -> PaperStudy:
    return PaperStudy(
        f"gamma-{chapter}",
        description,
        model,
        {name: Cell(plan, truth) for name, plan in plans.items()},
        methods=("wald", "normal"),
        levels=(0.9, 0.95, 0.99),
        resamples=1000,  # the thesis does not give its number
    )


STUDIES = (
    _study(
        "2",
        "two steps, Type-II (Tables 2.1-2.4)",
        _FREE,
        _TWO_STEPS,
        _type_ii(40, 30, [[2], [3], [4]]) | _type_ii(60, 50, [[2], [3], [4], [5]]),
    ),
    _study(
        "3",
        "two steps, Type-I (Tables 3.1-3.4)",
        _FREE,
        _TWO_STEPS,
        _type_i(60, _TIMES_3) | _type_i(100, _TIMES_3),
    ),
    _study(
        "4",
        "two steps, progressive Type-II (Tables 4.1-4.4)",
        _FREE,
        _TWO_STEPS,
        _progressive_type_ii(40) | _progressive_type_ii(100),
    ),
    _study(
        "5",
        "two steps, progressive Type-I (Tables 5.1-5.4)",
        _FREE,
        _TWO_STEPS,
        _progressive_type_i(40) | _progressive_type_i(100),
    ),
    _study(
        "6",
        "three steps, Type-II (Tables 6.1-6.4)",
        _FREE,
        _THREE_STEPS,
        _type_ii(150, 100, _TIMES_6) | _type_ii(250, 170, _TIMES_6),
    ),
    _study(
        "6-loglinear",
        "three steps, Type-II, log-linear scale (Tables 6.8-6.11)",
        _LOG_LINEAR,
        _LINE,
        _type_ii(150, 100, _TIMES_6_LINE, _STRESSES) | _type_ii(250, 170, _TIMES_6_LINE, _STRESSES),
    ),
    _study(
        "7",
        "three steps, Type-I (Tables 7.1-7.4)",
        _FREE,
        _THREE_STEPS,
        _type_i(150, _TIMES_7) | _type_i(250, _TIMES_7_LARGE),
    ),
    _study(
        "7-loglinear",
        "three steps, Type-I, log-linear scale (Tables 7.8-7.11)",
        _LOG_LINEAR,
        _LINE,
        _type_i(150, _TIMES_7_LINE, _STRESSES) | _type_i(250, _TIMES_7_LINE, _STRESSES),
    ),
)
