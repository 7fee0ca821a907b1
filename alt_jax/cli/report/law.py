"""The fitted model as equations, and the acceleration that it gives at each tested stress."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from alt_jax.cli.report import digits, english
from alt_jax.cli.report.analysis import Analysis
from alt_jax.degradation.model import course_of, process_title
from alt_jax.engine.chunks import Tiling
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.life.design.formula import ByFormula
from alt_jax.life.design.matrices import Regression
from alt_jax.life.lifetime.curves import cumulative_hazard, life_at
from alt_jax.life.model import causes_of
from alt_jax.life.observed.data import is_truncated, stresses_of
from alt_jax.life.one_cause import name_of_coefficient
from alt_jax.life.problem import Block, LifeProblem
from alt_jax.stress.labels import printable
from alt_jax.stress.links import Arrhenius, Eyring, FrequencyPower, InversePower, Law
from alt_jax.stress.profiles import ProfileTable
from alt_jax.targets import Acceleration

MOST_LEVELS = 16
# An equation needs more digits than its terms deserve, or it would not give the lives again.
_DIGITS = 5
_SURVIVING = {
    "Exponential()": "exp(−t/scale)",
    "Weibull()": "exp(−(t/scale)^shape)",
    "Lognormal()": "Φ(−ln(t/scale)/sigma)",
    "LogLogistic()": "1/(1 + (t/scale)^shape)",
}


def equations(found: Analysis) -> Iterator[tuple[str, bool]]:
    """Yield the lines that state the model, each with whether it is an equation."""
    clock, model, lines = found.clock, found.problem.model, list[str]()
    if found.is_degradation:
        reading = printable(found.result.data.value_label or "the reading")
        yield english.capital(english.in_words(f"{process_title(model.process)}.")), False
        failure = f"A unit has failed once {reading} has gone {course_of(model)}."
        path = "By time t the usual unit has gone the share (t/scale)^exponent of the way."
        yield f"{failure} {path}", False
    for cause, (part, _) in zip(causes_of(clock.model) or [""], clock.parts, strict=True):
        if not found.is_degradation:
            yield _distribution(part, cause), False
        for block in part.blocks:
            if line := _equation(found, block, cause):
                lines.append(line)
                yield line, True
    if any("k·T" in line for line in lines):
        yield "T is the temperature in kelvin, and k is 8.617 × 10⁻⁵ eV per kelvin.", False
    if clock.table.starts.shape[1] > 1 and not found.is_degradation:
        change = english.in_words(repr(clock.parts[0][0].design.model.change))
        yield f"A change of stress follows {change}.", False


def _distribution(part: LifeProblem, cause: str) -> str:
    family = repr(part.design.model.distribution)
    life = f"The life under the cause {printable(cause)}" if cause else "Life"
    share = (
        f": the share that survives time t is {_SURVIVING[family]}" if family in _SURVIVING else ""
    )
    return f"{life} is {english.in_words(family)}{share}."


def _equation(found: Analysis, block: Block, cause: str) -> str:
    """Return a link's equation, or "" if it has a value for each level and none between."""
    design, params = block.design, found.params
    if isinstance(design, Regression):
        terms = [(1, ""), *(_term(found, law, k) for k, law in enumerate(design.laws))]
    elif isinstance(design, ByFormula):
        terms = [(1, "" if name == "a" else f"·{_bracketed(name)}") for name in design.names]
    else:
        return ""
    parts = []
    for local, (sign, factor) in zip(design.names, terms, strict=True):
        name = name_of_coefficient(block.sets, local)
        value = sign * params.get(f"{cause}_{name}", params.get(name, math.nan))
        size = (
            digits.text_of(abs(value), _DIGITS)
            if name not in found.result.fixed
            else f"{abs(value):g}"
        )
        minus = value < 0 if size else sign < 0
        parts.append(f"{'−' if minus else '+'} {size or english.parameter(name)}{factor}")
    parts += ["− ln T" for law in getattr(design, "laws", ()) if isinstance(law, Eyring)]
    right = " ".join(parts)
    return f"{_left_side(found, block)} = {'−' * (right[0] == '−')}{right[2:]}"


def _left_side(found: Analysis, block: Block) -> str:
    if block.sets is None:
        driven = block.design.driven
        return "ln(scale)" if driven == "scale" else f"−ln({driven})"
    real = any(block.sets in x.structure.distribution.real for x, _ in found.clock.parts)
    return block.sets if real else f"{'logit' if block.sets == 'fraction' else 'ln'}({block.sets})"


def _term(found: Analysis, law: Law, column: int) -> tuple[int, str]:
    """Return the sign of a law's coefficient, and what it multiplies."""
    stress = found.labels.axis(column)
    if isinstance(law, Arrhenius):
        return 1, "/(k·T)"
    if isinstance(law, InversePower | FrequencyPower):
        return 1 if isinstance(law, FrequencyPower) else -1, f"·ln({stress})"
    return -1, f"·{stress}"


def _bracketed(term: str) -> str:
    words = english.parameter(term).replace(":", "·")
    return f"[{words}]" if " is " in words else words


def acceleration_targets(problem: LifeProblem, use: Any) -> dict[str, Acceleration]:
    """Return the acceleration factor of each tested level by name, if the levels are few."""
    design = problem.design
    levels = (
        design.levels
        if use is not None and len(design.levels) <= MOST_LEVELS
        else design.levels[:0]
    )
    pairs = zip(levels, design.columns.levels(levels), strict=True)
    return {f"Acceleration at {design.labels.level(row)}": Acceleration(x, use) for row, x in pairs}


def accelerations(found: Analysis) -> dict[str, float]:
    """Return how many times faster than in use the product ages, by tested level."""
    if found.point is None or not (targets := acceleration_targets(found.clock, found.use)):
        return {}
    logs = Estimands(found.problem, targets).evaluate(found.point, Tiling.few(1))[:, 0]
    names = (name.removeprefix("Acceleration at ") for name in targets)
    return dict(zip(names, np.exp(logs).tolist(), strict=True))


def equivalent_time(found: Analysis) -> float | None:
    """Return the time that all units were seen to work, carried to the use condition.

    It is None unless stress only changes the pace of time, and every unit was watched from new.
    """
    problem, data = found.problem, found.rows
    if found.use is None or found.point is None or found.is_degradation or is_truncated(data):
        return None
    if not problem.structure.rescales_time:
        return None
    hazards = cumulative_hazard(problem, found.point, stresses_of(data).of_row, data.time)
    times = life_at(problem, found.point, ProfileTable.of([found.use]), hazards)
    return total if math.isfinite(total := float(data.count @ times)) else None
