"""The model interface: all that solvers, intervals, Bayes and studies know of a model.

A kind of model, such as life tests, `Degradation` or `CustomModel`, gives four things:

| a | is | and must give |
|---|---|---|
| `Likelihood` | the code that is compiled | `log_likelihood` |
| `Problem` | a model, set up for one plan or data set | `likelihood`, `hints`, `guess` |
| `Sampler` | a problem's simulator under one plan | `draw`, and the attributes with no default |
| `Kind` | the way from users' objects to those | each method that raises `NotImplementedError` |

Everything else has a default that is right for any model, and only slower, or that refuses with the
reason. A *sample* here is a tree of arrays of the kind's own choice, with many samples side by side
on the last axis.
"""

import functools
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple, NoReturn, Protocol, TypeVar

import jax
import numpy as np
from jax import Array

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Lanes, Points, Shared
from alt_jax.engine.tiles import Part
from alt_jax.errors import InputError
from alt_jax.inference.draws import Drawn, Draws, Source
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.parametrization import Fixed, Parameter, Parametrization
from alt_jax.inference.screening import ALWAYS, Screening, Start, higher
from alt_jax.inference.targets.scales import ScaleKey
from alt_jax.inference.targets.stacks import Formula
from alt_jax.numerics.derivatives import Coordinates, Expansion, expand
from alt_jax.numerics.newton import Maximum

Fact = TypeVar("Fact")


class Likelihood:
    """A log-likelihood in JAX. Equal ones share their compiled code, so it must be hashable.

    `numbers` are the problem's arrays that all samples share. One sample may serve all lanes.
    """

    def log_likelihood(self, numbers: Any, sample: Any, point: Coordinates) -> Array:
        """Return the log-likelihood in each lane. It must have two derivatives."""
        raise NotImplementedError

    def value(self, numbers: Any, sample: Any, point: Array) -> Array:
        """Return the log-likelihood in each lane, for callers that need no derivative."""
        return self.log_likelihood(numbers, sample, tuple(point))

    def expansion(self, numbers: Any, sample: Any) -> Expansion:
        """Return a function that gives the log-likelihood, gradient and Hessian at a point."""
        return functools.partial(expand, functools.partial(self.log_likelihood, numbers, sample))

    def evaluator(self, part: Part, numbers: Any, sample: Any) -> Expansion:
        """Return `expansion` as a part of a search. Every search asks here, to share its code."""
        return part(_expansion_of, self, numbers, sample)

    @property
    def has_factors(self) -> bool:
        """Whether `evaluator` joins the code of other likelihoods, each of which is fitted too."""
        return False

    @property
    def has_ceilings(self) -> bool:
        """Whether a sample sets an upper bound on some coordinate, as on a threshold."""
        return False

    def ceilings(self, sample: Any, size: int) -> Array | None:
        """Return those bounds, which are infinite for the others of the `size` coordinates."""
        return None

    def rows(self, sample: Any) -> int:
        """Return about how many observations a sample holds, by which work is sized."""
        return max(x.size // x.shape[-1] for x in jax.tree.leaves(sample))

    def informative(self, sample: Any) -> Lanes:
        """Return about how many observations inform each sample's estimate, such as failures."""
        return np.full(jax.tree.leaves(sample)[0].shape[-1], float(self.rows(sample)))


def _expansion_of(likelihood: Likelihood, numbers: Any, sample: Any) -> Expansion:
    return likelihood.expansion(numbers, sample)


class Problem(Parametrization):
    """A model, set up for one plan or one batch of data sets.

    Attributes:
        model: the user's model, as it was when the problem was made.
        numbers: the arrays that `likelihood` reads, and that all samples share.
        is_users: whether a user wrote the likelihood. If so, it may be −∞ at the guess, and starts
            around the guess are then tried.
        levels: how many stress levels failures are counted at, for a study's tables.
        far_variance: a fit with a larger variance in a shape is also tried from `far_starts`.
    """

    likelihood: Likelihood
    numbers: Any = None
    is_users: bool = True
    levels: int = 0
    far_variance: float = np.inf

    def __init__(
        self, model: Any, parameters: list[Parameter], matrix: np.ndarray, fixed: Fixed
    ) -> None:
        self.model = model
        super().__init__(parameters, matrix, fixed)

    @property
    def kind(self) -> "Kind":
        return kind_of(self.model)

    def hints(self, sample: Any) -> Any:
        """Return the few numbers of each sample that `guess` needs, such as its typical life.

        `sample` holds NumPy arrays. The result may be any tree of arrays with samples last.
        """
        raise NotImplementedError

    def guess(self, hints: Any, xp: ModuleType = np) -> Points:
        """Return a starting point for each sample, with NumPy or with `jax.numpy`."""
        raise NotImplementedError

    @property
    def usual_point(self) -> Points:
        """A valid point that owes nothing to any sample, of shape (coordinates,)."""
        return self.to_point(self.valid_params | self.fixed)

    def screen(self, chunk: Chunk, sample: Any) -> Screening:
        """Return what each sample shows before any fit. By default, every fit is in doubt."""
        none, doubt = np.zeros((0, chunk.used)), np.full(chunk.used, ALWAYS)
        return Screening(none, np.zeros(chunk.used, bool), doubt, self.hints(chunk.fetch(sample)))

    def further_starts(self, hints: Any, xp: ModuleType = np) -> list[Start]:
        """Return the starts to try when a fit fails, or may have found only a local maximum."""
        return [Start(self.guess(hints, xp), np.zeros((len(self.names), 1), bool))]

    def far_starts(self, hints: Any, xp: ModuleType = np) -> list[Start]:
        """Return distant starts, whose searches count only if they converge to a maximum."""
        return []

    def scattered_guess(self, hints: Any, shift: float, xp: ModuleType = np) -> Points:
        """Return the guess, had the data's unit been e^shift times as large, if that is known."""
        return self.guess(hints, xp)

    def better(self, old: Maximum, new: Maximum, xp: ModuleType = np) -> Maximum:
        """Return, for each sample, the one of two searches' results that is to be kept."""
        return higher(old, new, xp)

    def maximise(
        self, search: "Search", chunk: Chunk, sample: Any, start: Points | None
    ) -> Estimates:
        """Run `search`. A likelihood that is a product may run it on each factor instead."""
        return search(self, chunk, sample, start, self.screen(chunk, sample))

    @property
    def shapes(self) -> np.ndarray:
        """Whether each coordinate is a shape: one whose large variance puts a fit in doubt."""
        return self.free_own & self.unitless

    @property
    def thresholds(self) -> np.ndarray:
        """Whether each coordinate has a ceiling, at which the likelihood may be infinite."""
        return np.zeros(len(self.names), bool)

    def ceilings(self, chunk: Chunk, sample: Any) -> Points | None:
        """Return each coordinate's upper bound, or None if there are no `thresholds`."""
        return None

    def may_have_ridges(self, sample: Any) -> bool:
        """Return whether the likelihood may level off, and not fall, far from its maximum."""
        return bool(self.free.any())

    def may_have_several_extremes(self, sample: Any, estimates: Estimates) -> np.ndarray:
        """Return whether a target may have several extremes on each sample's likelihood region."""
        return np.ones(len(estimates.usable), bool)

    def has_density(self, sample: Any) -> Lanes | np.bool_ | bool:
        """Return whether each likelihood holds a density, and so may rise without end."""
        return np.True_

    def has_no_failure(self, sample: Any) -> Lanes | np.bool_:
        """Return whether each likelihood is known to be the probability that nothing fails."""
        return np.False_

    def refuse_unidentified(self) -> None:
        """Raise an `InputError` if no sample could tell the free parameters apart."""

    def cautions(self, targets: Any, estimates: Mapping[str, float]) -> Iterable[str]:
        """Return the notes that go with any intervals of these targets, given their estimates."""
        return ()

    def log_likelihoods(self, chunk: Chunk, sample: Any, point: Points) -> np.ndarray:
        """Return the log-likelihood of each of the chunk's samples, at its own point."""
        return chunk.fetch(chunk.run(_value, self.likelihood, Shared(self.numbers), sample, point))


Search = Callable[[Problem, Chunk, Any, Points | None, Screening], Estimates]


def _value(likelihood: Likelihood, numbers: Any, sample: Any, point: Array) -> Array:
    return likelihood.value(numbers, sample, point)


def once_each(function: Callable[[Any], Fact]) -> Callable[[Any], Fact]:
    """Cache a function's result for as long as its problem lives, since every chunk asks again."""
    cache: weakref.WeakKeyDictionary[Problem, Fact] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def cached(problem: Problem) -> Fact:
        if problem not in cache:
            cache[problem] = function(problem)
        return cache[problem]

    return cached


class Sampler:
    """A simulator that draws a problem's samples under one plan.

    Attributes:
        rows: about how many observations a sample holds.
        bytes_a_sample: the memory that one sample takes, at the least.
        empty_samples_alike: whether the plan can give only one sample with no failure.
        searched: how many samples the job draws, if it makes several kinds of search on them.
            For few, those searches share one compiled likelihood.
    """

    problem: Problem
    plan: Any
    rows: int
    bytes_a_sample: int
    empty_samples_alike: bool = False
    searched: float = np.inf

    @property
    def tiling(self) -> Tiling:
        return Tiling.many(self.rows, self.searched)

    def at(self, points: np.ndarray) -> Source:
        """Prepare to draw at a few parameter points, of shape (coordinates, points)."""
        return Source.of(points)

    def draw(self, chunk: Chunk, source: Source, draws: Draws) -> Drawn:
        """Draw a chunk of the samples that `draws` numbers. They stay on the chunk's device.

        Call `draws.address(chunk, source, draws)` for each lane's point and random key.
        """
        raise NotImplementedError

    def outline(self, chunk: Chunk) -> Drawn:
        """Make the calls of `draw` on a chunk that only records their shapes, to precompile."""
        source = Source.of(np.empty((len(self.problem.names), 1)))
        return self.draw(chunk, source, Draws.of_replicates(np.zeros(2, np.uint32)))

    def durations(self, chunk: Chunk, sample: Any, truth: Mapping[str, float]) -> np.ndarray:
        """Return how long each test ran, or NaN. Raise if the truth gives no valid samples."""
        return np.full(chunk.used, np.nan)


class PureSampler(Protocol):
    """A simulator of one sample as a pure JAX function, laid out as users of `aj.pure` see it."""

    def draw(self, key: Array, point: Array) -> Any:
        """Return one sample, from the two words of a key."""

    def checked(self, sample: Any) -> Any:
        """Return a user's argument as one sample, or raise an `InputError`."""

    def of_lanes(self, samples: Any) -> Any:
        """Convert such samples, stacked on the last axis, to what the likelihood reads."""

    def is_valid(self, sample: Any) -> Array:
        """Return whether one sample was drawn at a valid truth."""


class Origin(NamedTuple):
    """The source of some samples: the plan that they are drawn under, or else their data sets."""

    plan: Any = None
    datasets: Sequence[Any] | None = None


class Fitter(Protocol):
    """The step from samples to estimates. Fits, bootstraps and studies take any."""

    def estimate(self, problem: Any, chunk: Chunk, sample: Any, start: Points | None) -> Estimates:
        """Return the estimates of a chunk's samples, on its device. It raises for no sample.

        `start` holds coordinates near which each estimate is likely to lie, if any are known.
        """


class Target:
    """The base of the built-in targets, to which each kind of model gives their meaning."""


class Event:
    """The base of the things that can be predicted."""


class Kind:
    """The way in which one kind of model, with its users' plans and data, becomes a problem."""

    def for_plan(self, model: Any, plan: Any, fixed: Fixed = None) -> Problem:
        """Set a model up for the samples of a plan."""
        raise NotImplementedError

    def for_data(self, model: Any, datasets: Sequence[Any], fixed: Fixed) -> tuple[Problem, Any]:
        """Set a model up for a user's data sets, and return them side by side as one sample."""
        raise NotImplementedError

    def sampler(self, problem: Any, plan: Any) -> Sampler:
        raise NotImplementedError

    def samples(self, model: Any, plan: Any, sample: Any) -> Sequence[Any]:
        """Return simulated samples as the sequence of data sets that a user gets."""
        raise NotImplementedError

    def pure_sampler(self, problem: Any, plan: Any) -> PureSampler:
        raise NotImplementedError

    def pure_samples(
        self, problem: Any, chunk: Chunk, sample: Any, origin: Origin
    ) -> tuple[Any, Callable[[Any], Any]]:
        """Return arrays with lanes, and a JAX function from one lane to its sample in `aj.pure`."""
        return sample, lambda one: one

    def frozen(self, model: Any) -> Any:
        """Return a copy of the model, which later changes to the user's object do not reach."""
        raise NotImplementedError

    def for_batch(
        self, model: Any, batch: Sequence[Any], fixed: Fixed
    ) -> tuple[Problem, Any, Origin]:
        """Return what `for_data` does for the argument of `fit_batch`, and the samples' origin."""
        return *self.for_data(model, batch, fixed), Origin(datasets=batch)

    def for_replay(self, fitted: Any, plan: Any) -> Problem:
        """Set a fit's model up for resamples under a plan. The parameters must stay the same."""
        return self.for_plan(fitted.model, plan, fitted.fixed)

    def for_study(self, model: Any, sampler: Sampler, fixed: Fixed) -> Problem:
        """Set up a model that is fitted to the samples of `sampler`, whose model may be another."""
        return self.for_plan(model, sampler.plan, fixed)

    def check_plans(self, model: Any, plans: Sequence[Any]) -> None:
        """Refuse a study whose parameters would not mean the same under all its plans."""

    def check_simulation(self, simulation: Any) -> None:
        """Warn or raise if a study's sampler and its likelihood do not agree."""

    def plan_to_replay(self, data: Any, given: Any) -> tuple[Any, str]:
        """Return the plan under which to resample a data set, and a note if it was assumed."""
        return given, ""

    def units(self, data: Any) -> int | None:
        """Return the sample size for BIC, if it is known."""
        return None

    def failures(self, data: Any) -> int | None:
        """Return the number of failures in a data set, if it is known."""
        return None

    def title(self, model: Any) -> str:
        return repr(model)

    def facts(self, problem: Any, data: Any, targets: Any) -> Iterable[tuple[str, str]]:
        """Return the lines of a summary that say what was fitted to what."""
        return [("Model", self.title(problem.model))]

    def notes(self, problem: Any, estimates: Estimates) -> Iterable[str]:
        """Return the notes of a summary that only this kind of model can give."""
        return ()

    def can_replay(self, data: Any) -> bool:
        """Return whether calibrated bounds may be advised for a data set."""
        return True

    def why_no_estimate(
        self, problem: Any, chunk: Chunk, sample: Any, estimates: Estimates, last: str
    ) -> str:
        """Return why one sample has no estimate, if more is known than that the search failed.

        `last` describes the point at which the search ended.
        """
        return ""

    def fingerprints(
        self, role: str, problem: Any, simulation: Any, targets: Any
    ) -> Iterator[tuple[str, np.ndarray, int]]:
        """Yield values by which a store or a worker can tell whether the user's code has changed.

        `role` says whether `problem` is that of the study's "model" or its "fit_model". Each array
        comes with its name and a count. That many of its first values were taken near the truth,
        and the rest far from it, where they may be NaN.
        """
        raise NotImplementedError

    # What follows has a meaning only for some kinds of model.

    def target(self, problem: Any, name: str, target: Any) -> tuple[Formula, Any, ScaleKey]:
        """Return a built-in target's formula, the numbers that it reads, and its scale."""
        self.refuse(problem.model, f"The target {name!r}", "Give a function of the parameters.")

    def fitter(self, model: Any, estimator: Estimator, own: Any, origin: Origin) -> Fitter:
        """Return the fitter of an estimator other than maximum likelihood, Bayes or a function."""
        self.refuse(model, repr(estimator), "Give your estimator as a function of one sample.")

    def expectation_maximisation(
        self, problem: Any, tiling: Tiling, sample: Any, start: Points
    ) -> tuple[Points, Lanes]:
        """Return the points at which the EM algorithm ends, and its numbers of evaluations."""
        self.refuse(problem.model, "solver='em'", "Use solver='newton'.")

    def interval_method(
        self, method: str, problem: Any, plan: Any, data: Any = None
    ) -> tuple[Callable[..., np.ndarray], list[str]]:
        """Return an interval method that only this kind has, and notes on its use for `data`."""
        self.refuse(problem.model, f"The method {method!r}", "Use 'calibrated'.")

    def reweighting(self, problem: Any, sample: Any, key: np.ndarray) -> Callable[[int, int], Any]:
        """Return a function of (first, count) that gives those randomly reweighted samples."""
        self.refuse(problem.model, "A bootstrap by random weights", "Give plan= in place of kind=.")

    def prefers_weights(self, data: Any) -> bool:
        """Return whether a data set's default bootstrap is by random weights."""
        return False

    def forecasts(
        self, events: Mapping[str, Any], simulation: Any, fitted: Any, levels: tuple[float, ...]
    ) -> "Forecasts":
        """Return what predicts the events in each replicate of a study."""
        self.refuse(fitted.model, "The prediction of events", "Give targets.")

    def refuse(self, model: Any, subject: str, remedy: str) -> NoReturn:
        raise InputError(f"{subject} has no meaning for {self.title(model)}. {remedy}".strip())


class Forecasts(Protocol):
    """A study's events: each replicate's prediction of them, and what then happens.

    An event has the rows `ESTIMATE` and `FUTURE`, and from `BOUNDS` on each level's two bounds.
    """

    def medians(self) -> list[float]:
        """Return each event's true median."""

    def draw(self, replicates: range) -> np.ndarray:
        """Return the rows, with only the future values filled in."""

    def to_rank(self, plan: Any, by_likelihood: bool) -> list[int]:
        """Return the numbers of the events for which replaying at the estimate is not enough."""

    def is_large(self, sample: Any, estimates: Estimates) -> Lanes:
        """Return whether each sample is so large that replaying at the estimate is enough."""

    def predict(
        self, rows: np.ndarray, usable: np.ndarray, points: np.ndarray, resampled: np.ndarray
    ) -> None:
        """Fill in the `usable` replicates, from their estimates and their resamples'."""

    def rank(
        self, row: np.ndarray, k: int, observed: Any, lanes: np.ndarray, calibration: Any
    ) -> np.ndarray:
        """Fill in event `k` by ranking, for the replicates `lanes`. Count resamples by status."""

    def predict_from(self, rows: np.ndarray, posteriors: Any) -> None:
        """Fill in the medians and the bounds of the predictive distributions."""


ESTIMATE, FUTURE, BOUNDS = 0, 1, 2


@functools.singledispatch
def kind_of(model: Any) -> Kind:
    """Return a model's kind. Each kind registers its classes here."""
    if isinstance(model, type) and kind_of.dispatch(model) is not kind_of.dispatch(object):
        raise InputError(f"model is the class {model.__name__}; write {model.__name__}(...).")
    raise InputError(f"model must be a Model, a Degradation or a CustomModel, not {model!r:.80}.")
