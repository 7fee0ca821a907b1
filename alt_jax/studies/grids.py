"""Named plans and truths, and the scenarios that they make when crossed."""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from alt_jax import limits, validation
from alt_jax.errors import InputError
from alt_jax.serialise import as_text, describe

# The columns of the result tables, which no setting may share.
_COLUMNS = {
    "scenario", "target", "truth", "mean", "bias", "mse", "rab", "empirical_se", "mean_se",
    "usable", "method", "level", "coverage", "miss_low", "miss_high", "mean_width", "median_width",
    "replicate", "estimate", "std_error", "status", "lower", "upper", "count", "resamples",
    "stress_level", "failures", "share", "replications", "finished",
}  # fmt: skip
# These are in the tables only if the study compares estimators, or has tests.
COMPARISON_COLUMNS = {"estimator", "relative_mse", "note", "effective_size", "mc_error"}
TEST_COLUMNS = {"test", "rate", "p_value", "note"}


class Grid(Mapping[str, Any]):
    """Plans or truths by name, which remember their settings. `a | b` holds those of both."""

    def __init__(self, entries: Mapping[str, tuple[Any, dict[str, Any]]]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> Any:
        return self._entries[name][0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __or__(self, other: Mapping[str, Any]) -> "Grid":
        if not isinstance(other, Mapping):
            return NotImplemented
        for name in other:
            if name in self and self[name] != other[name]:
                raise InputError(
                    f"Both grids have a {name!r}, and they differ. Give each grid a setting that "
                    "tells them apart, such as scheme='A'."
                )
        return Grid(self._entries | _entries(other))

    def __ror__(self, other: Mapping[str, Any]) -> "Grid":
        return Grid(_entries(other)) | self if isinstance(other, Mapping) else NotImplemented

    def __repr__(self) -> str:
        shown = "; ".join([*map(str, itertools.islice(self, 4)), *(["…"] if len(self) > 4 else [])])
        return f"Grid({len(self)}: {shown})"


def grid(build: Callable[..., Any], /, **settings: Any) -> Grid:
    """Build a named plan or truth for each combination of settings, to give to `study`.

    The settings become columns of every table of the results.

    Args:
        build: takes the settings by name and returns a plan, a truth, or None to leave that
            combination out. For a truth whose parameters are the settings, pass `dict`.
        settings: a list of values for each, or a dict from labels to values.

    >>> import alt_jax as aj
    >>> aj.grid(lambda n, change: aj.step_stress(n, [change]), n=[40, 60], change=[2, 4])
    Grid(4: n=40, change=2; n=40, change=4; n=60, change=2; n=60, change=4)
    >>> aj.grid(dict, shape=[0.5, 2], scale=10)["shape=0.5, scale=10"]
    {'shape': 0.5, 'scale': 10}
    """
    if not callable(build) or not settings:
        raise InputError(
            "grid takes a function and lists of its arguments, as in "
            "grid(lambda n: constant_stress(n), n=[20, 40])."
        )
    lengths = (operator.length_hint(x, 1) for x in settings.values() if not isinstance(x, str))
    limits.check_count(math.prod(lengths), "scenarios", "The grid")
    entries = {}
    for choice in itertools.product(*itertools.starmap(_labelled, settings.items())):
        labels, values = (dict(zip(settings, x, strict=True)) for x in zip(*choice, strict=True))
        name = ", ".join(f"{key}={as_text(label)}" for key, label in labels.items())
        try:
            built = build(**values)
        except InputError as error:
            raise InputError(f"At {name}: {error}") from error
        if built is not None:
            entries[name] = built, labels
    return Grid(entries)


def _labelled(setting: str, values: Any) -> list[tuple[Any, Any]]:
    """Return a setting's (label, value) pairs. A label is the number or text shown in tables."""
    _refuse_column(setting, _COLUMNS)
    if isinstance(values, Mapping):
        pairs = list(values.items())
    else:
        pairs = [(x, x) for x in (values if validation.is_sequence(values) else [values])]
    if not pairs:
        raise InputError(f"The setting {setting!r} has no values.")
    try:
        labels = [describe(label) for label, _ in pairs]
    except TypeError as error:
        raise InputError(
            f"A value of {setting!r} cannot name a scenario: {error}. Give a dict from labels to "
            "values."
        ) from error
    _refuse_repeats(map(as_text, labels), f"values of {setting!r}")
    return [
        (label if isinstance(label, int | float) else as_text(label), value)
        for label, (_, value) in zip(labels, pairs, strict=True)
    ]


def _refuse_column(setting: str, columns: set[str]) -> None:
    if setting.removesuffix("_mcse") in columns:
        raise InputError(
            f"The results have a column {setting!r} of their own. Give the setting another name."
        )


class Case(NamedTuple):
    """The definition of a scenario: one plan with one truth."""

    stream: str  # the name of its random numbers, empty for the stream of `simulate`
    plan: Any
    truth: Any
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        return self.stream or "default"


def cross(plan: Any, truth: Any) -> list[Case]:
    """Pair every plan with every truth. Each argument is one of them or a mapping of named ones."""
    named = isinstance(truth, Mapping) and all(hasattr(x, "keys") for x in truth.values())
    plans = _entries(plan if isinstance(plan, Mapping) else {"": plan})
    truths = _entries(truth if named else {"": truth})
    if not plans or not truths:
        raise InputError(f"{'truth' if plans else 'plan'} is empty, so there is nothing to study.")
    limits.check_count(len(plans) * len(truths), "scenarios", "Every plan with every truth")
    cases = []
    for first, (each_plan, of_plan) in plans.items():
        for second, (each_truth, of_truth) in truths.items():
            if shared := of_plan.keys() & of_truth.keys():
                raise InputError(
                    f"The plans and the truths both have a setting {min(shared)!r}. Rename one."
                )
            stream = ", ".join(filter(None, (_name(first), _name(second))))
            cases.append(Case(stream, each_plan, each_truth, of_plan | of_truth))
    _refuse_repeats((case.name for case in cases), "scenarios")
    return cases


def refuse_columns(cases: Iterable[Case], columns: set[str]) -> None:
    for setting in {setting for case in cases for setting in case.settings}:
        _refuse_column(setting, columns)


def _entries(named: Mapping[str, Any]) -> dict[str, tuple[Any, dict[str, Any]]]:
    return named._entries if isinstance(named, Grid) else {k: (v, {}) for k, v in named.items()}


def _name(key: Any) -> str:
    try:
        return as_text(describe(key))
    except TypeError as error:
        raise InputError(f"Name plans and truths with text or numbers, not {key!r}.") from error


def _refuse_repeats(names: Iterable[str], what: str) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} {what} are named {name!r}. A name picks the random numbers, so each needs "
            "its own."
        )
