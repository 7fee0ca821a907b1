"""The lines and notes that describe a life test in the summary of a fit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from alt_jax.errors import InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Target
from alt_jax.inference.targets.estimands import Targets
from alt_jax.life.changes import CumulativeExposure
from alt_jax.life.model import CompetingRisks, labels_for, links_in, title_of
from alt_jax.life.observed.data import Data, is_truncated
from alt_jax.life.problem import LifeProblem
from alt_jax.stress.headings import laws_by_column
from alt_jax.stress.labels import printable
from alt_jax.stress.links import Free, Link

_MOST_LEVELS_SHOWN = 8


def facts_of(problem: LifeProblem, data: Data, targets: Targets) -> Iterator[tuple[str, str]]:
    """Yield what was fitted to what, and the stress at which each target is taken."""
    model = problem.model
    if isinstance(model, CompetingRisks):
        for name, each in model.causes.items():
            yield "Cause", f"{printable(name)}: {title_of(each)}"
        if model.shared:
            yield "Shared", ", ".join(model.shared)
    else:
        yield "Distribution", repr(model.distribution)
        yield "Link", link_text(model.link)
        for name, link in (model.varying or {}).items():
            yield "Varying", f"{name}: {link_text(link)}"
        if model.change != CumulativeExposure():
            yield "Change", repr(model.change)
    yield "Data", repr(data).removeprefix("Data(").removesuffix(")")
    if isinstance(model, CompetingRisks):
        yield "Failures", _by_cause(model, data)
    if is_truncated(data):
        yield "Truncation", _truncation(data)
    yield from conditions_of(problem, data, targets)


def conditions_of(problem: LifeProblem, data: Data, targets: Targets) -> Iterator[tuple[str, str]]:
    """Yield the name of time, the stresses and their laws, and the stress of each target."""
    if data.time_label is not None:
        yield "Time", printable(data.time_label)
    if data.stress is not None:
        yield from _stress_facts(problem, data.stress)
        yield from (("Law", text) for text in dict.fromkeys(_laws(problem)))
        for name, target in targets.items() if isinstance(targets, Mapping) else ():
            if isinstance(target, Target):
                yield "Target", f"{printable(name)} {_where(problem, target)}"


def _laws(problem: LifeProblem) -> Iterator[str]:
    """Yield which law took which named column, for the scale and for what else varies."""
    whole = problem.model
    for name, model in whole.causes.items() if isinstance(whole, CompetingRisks) else [("", whole)]:
        cause = name and f" for {printable(name)}"
        for parameter, link in {"": model.link, **(model.varying or {})}.items():
            for _, law, heading in laws_by_column(link, problem.table.columns):
                setting = parameter and f", setting {parameter}"
                yield f"{law} on {printable(heading)}{setting}{cause}"


def _where(problem: LifeProblem, target: Target) -> str:
    """Return the phrase that says at which stress a target is taken."""
    labels = labels_for(problem.model, problem.table)

    def shown(profile: Any) -> str:
        try:
            return "the test's own stress" if profile is None else labels.course(profile)
        except InputError:  # a level may leave out the columns that a formula does not use
            return repr(profile)

    profiles = (shown(vars(target)[name]) for name in ("stress", "use") if name in vars(target))
    return f"at {' against '.join(profiles)}"


def _by_cause(model: CompetingRisks, data: Data) -> str:
    failed = data.count * data.event
    counts = {name: int(failed[data.cause == name].sum()) for name in model.causes}
    masked = failed.sum() - sum(counts.values())
    known = [f"{count} from {printable(name)}" for name, count in counts.items()]
    return ", ".join([*known, *([f"{masked} of unknown cause"] if masked else [])])


def _truncation(data: Data) -> str:
    late = 0 if data.entry is None else data.count @ (data.entry > 0)
    early = 0 if data.cutoff is None else data.count @ np.isfinite(data.cutoff)
    kinds = {"outliving an entry time": late, "failing by a cutoff": early}
    return ", ".join(f"{n} on record only for {why}" for why, n in kinds.items() if n)


def _stress_facts(problem: LifeProblem, stress: Any) -> Iterator[tuple[str, str]]:
    table, levels = problem.table, problem.design.levels
    labels = labels_for(problem.model, table)
    if labels.columns.names:
        yield "Stress columns", ", ".join(map(labels.axis, range(len(labels.units))))
    if not isinstance(stress, np.ndarray):
        bare = not (labels.columns.names or any(labels.units))
        yield "Stress", repr(stress) if bare else labels.course(stress)
    elif table.ramped.any():
        yield "Stress", f"{len(table.starts)} different level(s) or profile(s)"
    elif len(levels) > _MOST_LEVELS_SHOWN:
        yield "Stress levels", f"{len(levels):,} over {labels.ranges(levels)}"
    else:
        yield "Stress levels", labels.listed(levels)


def link_text(link: Link | Sequence[Link]) -> str:
    return repr(link if isinstance(link, Link) else list(link))


def notes_on_levels(problem: LifeProblem, estimates: Estimates) -> Iterator[str]:
    """Yield which levels have no failure, and what the numbers of parameters stand for."""
    labels, levels = labels_for(problem.model, problem.table), problem.design.levels
    if len(empty := np.flatnonzero(estimates.failures[:, 0] == 0)):
        yield f"No unit failed at stress {labels.listed(levels[empty])}."
    # Numbers have an evident order, and text has none.
    if Free() in links_in(problem.model) and labels.columns.text and len(levels) > 1:
        numbered = (f"{k + 1} for {labels.listed(levels[[k]])}" for k in range(len(levels)))
        yield f"A parameter's number stands for its level: {', '.join(numbered)}."
