"""The answer to each question in a sentence, and what could undo those answers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from alt_jax.cli.report import digits, english
from alt_jax.cli.report.analysis import Analysis
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.life.model import links_in
from alt_jax.results.posterior import Posterior, prior_of
from alt_jax.stress.formula import Formula
from alt_jax.stress.links import Link, laws_in
from alt_jax.stress.profiles import ProfileTable
from alt_jax.targets import Acceleration, Hazard, MeanLife, Quantile, Reliability

_SIGNIFICANT, _CLEARLY_BETTER, _FAR_BEYOND = 0.05, 2.0, 3.0
# The summary's notes that hold these words are doubts. The first kind outranks all others.
_GRAVE = ("only a local maximum", "no clear drift", "readings at time 0 lie")
_SERIOUS = ("bounds run narrow", "bound misses", "of the way to the limit", "times as far out")
_QUESTIONS = {
    "link": "the law of stress",
    "shape": "one shape at every stress",
    "goodness of fit": "the model as a whole",
}


def sentences(found: Analysis) -> Iterator[str]:
    """Yield each target's bounds in a sentence. Acceleration factors are left to the table."""
    if found.summary.targets is None:
        yield "No life was asked for. For one, give --use, --quantile or --reliability."
        return
    sure = f"{100 * found.given.level:.10g}%"
    bayes = isinstance(found.result, Posterior)
    lead = f"With {sure} probability under the prior" if bayes else f"With {sure} confidence"
    for name, row in found.summary.targets.iterrows():
        if not isinstance(target := found.targets[str(name)], Acceleration):
            yield _sentence(found, lead, target, *row[["estimate", "lower", "upper"]])


def _sentence(found: Analysis, lead: str, target: Any, *values: float) -> str:
    subject, unit = subject_of(found, target), unit_of(found, target)
    is_share = isinstance(target, Reliability)
    estimate, lower, upper = digits.interval(values[0], values[1], values[2], is_share)
    unit = "" if is_share else f" {unit or 'units of time'}"
    most = 1 if is_share else math.inf
    match values[1] > 0, values[2] < most:
        case True, True:
            claim = f"{lead}, {subject} is between {lower} and {upper}{unit}."
        case True, False:
            claim = f"{lead}, {subject} is at least {lower}{unit}."
        case False, True:
            claim = f"{lead}, {subject} is at most {upper}{unit}."
        case _:
            claim = f"At this confidence, the test sets no bound on {subject}.{_remedy(found)}"
    return claim + (f" The estimate is {estimate}{unit}." if 0 < values[0] < most else "")


def _remedy(found: Analysis) -> str:
    """Return what to assume, if the data leave the distribution's own parameters open."""
    own = [x.name for x in found.problem.parameters if x.own and x.name not in found.result.fixed]
    if found.is_degradation or not (own and found.knows_slopes):
        return ""
    held = " ".join(f"{name}=VALUE" for name in own)
    return f" For one, assume --fixed {held}, or a constant rate with --distribution exponential."


def subject_of(found: Analysis, target: Any) -> str:
    """Return what a target is, with its use condition, such as "the B10 life at 55 °C"."""
    where, unit = condition(found), found.time_unit or "units of time"
    causes = [target.cause] if isinstance(target.cause, str) else target.cause
    if causes:
        where += f", if only the cause{'s' * (len(causes) > 1)} {english.listed(causes)} acted,"
    if isinstance(target, Quantile):
        share = f"{100 * target.p:.10g}"
        return f"the B{share} life (by which {share}% fail){where}"
    if isinstance(target, MeanLife):
        return f"the mean life{where}"
    if isinstance(target, Reliability):
        return f"the share that survives {target.time:,.10g} {unit}{where}"
    age = f" after {target.time:,.10g} hours" if found.given.fit_rate else ""
    return f"the failure rate{age}{where}"


def unit_of(found: Analysis, target: Any) -> str:
    if isinstance(target, Hazard):
        return "FIT"
    return found.time_unit if isinstance(target, Quantile | MeanLife) else ""


def condition(found: Analysis) -> str:
    """Return the phrase that gives the use condition, or the test's own, or "" with no stress."""
    use, labels = found.use, found.labels
    if use is None:
        return "" if found.rows.stress is None else " under the stress of the test"
    return english.where(use, labels)


def doubts(found: Analysis, notes: list[str]) -> list[str]:
    """Return what could undo the answers, the gravest first. Some are among the `notes`."""
    grave, serious = (
        [note for note in notes if any(x in note for x in signs)] for signs in (_GRAVE, _SERIOUS)
    )
    ranked = [*grave, *_failed_checks(found), *_assumed(found), *_outside(found), *serious]
    return list(dict.fromkeys([*ranked, *_rival(found), *_beyond(found)]))


def _failed_checks(found: Analysis) -> Iterator[str]:
    failed = [
        f"{_QUESTIONS[name]} (p = {check.p_value:.2g})"
        for name, check in found.checks.items()
        if isinstance(check, Evidence) and check.p_value < _SIGNIFICANT
    ]
    if failed:
        yield f"The data speak against {english.listed(failed)}, on which the answer rests."


def _assumed(found: Analysis) -> Iterator[str]:
    fixed = found.result.fixed
    parts = [
        f"{english.parameter(name)} = {value:g}{' eV' * name.endswith('activation_energy')}"
        for name, value in fixed.items()
    ]
    if found.given.distribution == "exponential":
        parts.append("a failure rate that does not rise with age")
    if fixed:
        yield f"The answer assumes {english.listed(parts)}. The bounds allow for no error in that."
    if isinstance(found.result, Posterior):
        marginals = prior_of(found.result).marginals.items()
        priors = (f"{english.parameter(name)} is {english.prior(x)}" for name, x in marginals)
        yield f"The answer rests on the prior, in which {'; '.join(priors)}."


def _outside(found: Analysis) -> Iterator[str]:
    """Yield a doubt if the use condition lies beyond the tested stresses."""
    labels, tested = found.labels, found.clock.design.levels
    if found.use is None:
        return
    use = ProfileTable.of([found.use]).in_terms_of(labels.columns).levels[0]
    if ((use < tested.min(axis=0)) | (use > tested.max(axis=0))).any():
        links = (
            x for y in links_in(found.clock.model) for x in ([y] if isinstance(y, Link) else y)
        )
        laws = {english.in_words(repr(x)): 0 for x in links if laws_in(x) or isinstance(x, Formula)}
        yield (
            f"The use condition lies outside the tested range ({labels.ranges(tested)}). The "
            f"answer needs {english.listed(laws)} to hold out there, and no other kind of failure "
            "to begin."
        )


def _rival(found: Analysis) -> Iterator[str]:
    ranking = found.ranking
    if found.is_degradation or ranking is None:
        return
    if (gap := ranking.delta_aic[found.given.distribution]) > _CLEARLY_BETTER:
        yield f"The {ranking.index[0]} distribution fits better, by {gap:.1f} in AIC."


def _beyond(found: Analysis) -> Iterator[str]:
    """Yield a doubt if a test at the use stress was much shorter than a life that it gives."""
    if found.use is not None or found.is_degradation or found.summary.targets is None:
        return
    last, lives = np.nanmax([found.rows.time, found.rows.upper]), found.summary.targets.estimate
    for name, target in found.targets.items():
        time = getattr(target, "time", lives[name])
        if _FAR_BEYOND * last < time < math.inf and not isinstance(target, Hazard):
            yield (
                f"{name} lies {time / last:,.0f} times as far out as the end of the test, so it "
                "rests on the form of the distribution."
            )
