"""A study in a folder, laid out as docs/store-format.md says.

No file is ever changed, and each appears whole or not at all, so runs need no lock.
"""

import contextlib
import datetime
import importlib.metadata
import io
import itertools
import os
import platform
import re
import uuid
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from alt_jax.errors import InputError
from alt_jax.inference.bayes.estimator import Bayes, marginals_of
from alt_jax.inference.estimates import SEARCH_STATUSES, STATUSES
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.intervals.methods import CALIBRATED
from alt_jax.numerics.newton import Outcome
from alt_jax.serialise import describe, differences
from alt_jax.studies.cells import ComparedEstimator, ReplicateBuffer
from alt_jax.studies.grids import Case
from alt_jax.studies.replicates import Replicates
from alt_jax.studies.reporting.results import Study
from alt_jax.studies.running.scenario import Scenario
from alt_jax.studies.running.workers import Job
from alt_jax.studies.storage import atomic_files, fingerprints
from alt_jax.writing import PARTIAL

# A study is in the first format that has all it uses, so that earlier releases can read it.
_FORMAT, _VERSION = "alt_jax study", 3
_TEXTS = {"notes", "remarks"}  # each is stored as positions in a list of its distinct texts
# To be raised by a release that draws other samples from the same seed and name.
_SAMPLER = 1
# Runs that lack this key left out what had no maximum, from calibrated bounds and from coverage.
_RANKS = "ranks_every_resample"
_CHUNK = re.compile(r"(\d+)-(\d+)-([0-9a-f]{32})\.npz")
_PACKAGES = ("alt-jax", "jax", "jaxlib", "numpy", "scipy")


def study_record(job: Job) -> dict[str, Any]:
    """Return the content of study.json: the definition that all scenarios share."""
    model, analysis, seed = job[:3]
    targets: Any = analysis.targets
    if targets is not None:
        pairs = targets.items() if isinstance(targets, Mapping) else ((x, x) for x in targets)
        targets = [{"name": k, "is": "<function>" if callable(x) else x} for k, x in pairs]
    fixed = {} if analysis.fixed is None else dict(analysis.fixed)
    definition = {
        "seed": seed,
        "sampler": _SAMPLER,
        "model": model,
        "fit_model": None if analysis.model == model else analysis.model,
        "fixed": {name: float(value) for name, value in fixed.items()},
        "targets": targets,
        "methods": analysis.methods,
        "levels": analysis.levels,
        "resamples": analysis.resamples,
    }
    if analysis.start is not None:
        definition["start"] = {name: float(value) for name, value in dict(analysis.start).items()}
    if analysis.estimators:
        roles = zip(analysis.roles, analysis.procedures, strict=True)
        definition["estimators"] = [
            x._asdict() | {"is": "<function>" if job.followers else _described(y)} for x, y in roles
        ]
    later = {
        "tests": [
            {"name": k, "is": "<function>" if callable(x) else x} for k, x in analysis.tests.items()
        ],
        "users_methods": list(analysis.users_methods),
        "common": job.common,
        "estimators_follow_the_truth": bool(job.followers),
    }
    definition |= {key: value for key, value in later.items() if value}
    version = 3 if any(later.values()) else 2 if analysis.events or analysis.estimators else 1
    return {
        "format": _FORMAT,
        "version": version,
        "definition": describe(definition),
    }


def _described(procedure: Procedure) -> Any:
    """Return an estimator's description. The user's code is left to its fingerprints."""
    estimator = procedure.estimator
    if isinstance(estimator, Bayes):
        prior = "<function>" if callable(estimator.prior) else marginals_of(estimator.prior)
        own = {"type": "Bayes", "prior": prior, "loss": estimator.loss, "draws": estimator.draws}
        return own | ({} if estimator.sampler == "auto" else {"sampler": estimator.sampler})
    if procedure.own or procedure.closed:
        return {"type": type(estimator).__name__}
    return estimator if isinstance(estimator, Estimator) else "<function>"


def scenario_record(
    job: Job,
    case: Case,
    scenario: Scenario,
    true_values: np.ndarray,
    events: Mapping[str, float],
    probed: fingerprints.Probes,
) -> dict[str, Any]:
    """Return the content of scenario.json: a scenario's definition, fingerprints and truth."""
    definition = {"stream": case.stream, "plan": case.plan, "truth": case.truth}
    if job.followers:
        definition["estimators"] = list(map(_described, scenario.analysis.procedures))
    return describe(
        {
            "name": case.name,
            "settings": list(case.settings.items()),
            "definition": definition,
            **probed,
            "targets": scenario.targets,
            "true_values": true_values,
            "stress_levels": scenario.stress_levels,
            **({"events": list(events.items())} if events else {}),
        }
    )


class Store:
    """A study's folder, which is created if need be. That of another study is refused untouched."""

    def __init__(self, path: Any, study: dict[str, Any], scenarios: list[dict[str, Any]]) -> None:
        self._folder = folder = _as_folder(path, "store")
        self._checksums: dict[str, str] = {}
        self._methods = study["definition"]["methods"]
        present = os.listdir(folder) if folder.exists() else []
        if "study.json" not in present:
            if others := [name for name in present if not name.startswith(PARTIAL)]:
                raise InputError(
                    f"{folder} holds other files, such as {min(others)!r}, and no study. Give "
                    "store a new or empty folder."
                )
            atomic_files.write_record(folder / "study.json", study)
        # What is compared is always read back, because another run may have written first.
        stored = _read_study(folder)
        self._refuse(differences(stored["definition"], study["definition"]), "")
        # Those that are stored come first, so that a refusal comes before any writing.
        for scenario in sorted(scenarios, key=lambda x: not self._path(x["name"]).exists()):
            self._admit(scenario | {"study": stored["checksum"]})

    def note_run(self, scenarios: list[str], replications: int) -> None:
        """Record this run's start, scenarios, replications and package versions."""
        started = datetime.datetime.now(datetime.UTC)
        versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
        run = {
            "started": started.isoformat(),
            "scenarios": scenarios,
            "replications": replications,
            "versions": versions | {"python": platform.python_version()},
            _RANKS: True,
        }
        name = f"{started:%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:8]}.json"
        atomic_files.write_record(self._folder / "runs" / name, run)

    def _path(self, name: str) -> Path:
        key = atomic_files.checksum(name.encode(errors="surrogatepass"))
        return self._folder / "scenarios" / key / "scenario.json"

    def _admit(self, scenario: dict[str, Any]) -> None:
        """Write a scenario's record if it is new, and raise if it differs from the stored one."""
        name, path = scenario["name"], self._path(scenario["name"])
        if not path.exists():
            atomic_files.write_record(path, scenario)
        stored = _read_scenario(path, scenario["study"])
        found = itertools.chain(
            differences(stored["definition"], scenario["definition"]),
            fingerprints.changes(stored, scenario),
        )
        self._refuse(found, f" in the scenario {name!r}")
        self._checksums[name] = stored["checksum"]

    def _refuse(self, found: Iterable[str], where: str) -> None:
        if shown := list(itertools.islice(found, 8)):
            raise InputError(
                f"{self._folder} holds another study{where}: {'; '.join(shown)}. Give store a new "
                "folder, or open that study with load_study."
            )

    def fill(self, name: str, buffer: ReplicateBuffer) -> None:
        """Read a scenario's stored replicates into the buffer, and set damaged chunks aside."""
        for path in _fill(buffer, self._path(name).parent, self._checksums[name]):
            warnings.warn(f"{path} is damaged. Its replicates are computed again.", stacklevel=4)
            with contextlib.suppress(FileNotFoundError):
                path.replace(path.with_suffix(".damaged"))
        _warn_if_unranked(self._folder, name, self._methods, buffer, stacklevel=5)

    def save(self, name: str, span: range, chunk: Replicates) -> None:
        arrays: dict[str, Any] = {k: x for k, x in chunk._asdict().items() if x is not None} | {
            "scenario": self._checksums[name],
            "span": np.array([span.start, span.stop], np.int64),
            "status_names": STATUSES,
        }
        if chunk.notes is None:  # earlier releases refuse a status that they do not know
            arrays["status_names"] = SEARCH_STATUSES
            arrays["resample_statuses"] = chunk.resample_statuses[: len(SEARCH_STATUSES)]
        for field in _TEXTS & arrays.keys():
            texts, which = np.unique(arrays[field], return_inverse=True)
            arrays |= {f"{field[:-1]}_texts": texts.astype(str), field: which.astype(np.int32)}
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        content = buffer.getvalue()
        file = f"{span.start:010}-{span.stop:010}-{atomic_files.checksum(content)}.npz"
        atomic_files.write(self._path(name).with_name(file), content)


def load_study(path: str | os.PathLike[str]) -> Study:
    """Open the folder of `study(..., store=path)`, finished or not. It is only read.

    The result holds every stored scenario and replicate, and needs none of the code that made them.

    >>> import alt_jax as aj, tempfile
    >>> model, plan = aj.Model(aj.Exponential()), aj.constant_stress(10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = aj.study(model, plan, {"scale": 1}, replications=100, seed=0, store=folder)
    ...     aj.load_study(folder)
    Study(1 scenario(s), 100 replicates)
    Monte Carlo error: up to ...
    """
    folder = _as_folder(path, "path")
    if not (folder / "study.json").is_file():
        raise InputError(f"{folder} has no study.json. Give the folder that was a study's store.")
    study = _read_study(folder)
    shared = study["definition"]
    methods, levels, resamples = shared["methods"], shared["levels"], shared["resamples"]
    roles = [
        ComparedEstimator(x["name"], x["methods"], x["bayes"]) for x in shared.get("estimators", [])
    ]
    tests = tuple(test["name"] for test in shared.get("tests", []))
    stored = {}
    for file in sorted(folder.glob("scenarios/*/scenario.json")):
        scenario = _read_scenario(file, study["checksum"])
        stored[scenario["name"]] = file.parent, scenario
    # The latest run sets the order, and the largest says how many replicates are wanted.
    wanted: dict[str, int] = {}
    runs = map(atomic_files.parse, sorted(folder.glob("runs/*.json"), reverse=True))
    for run in filter(atomic_files.is_intact, runs):
        for name in run["scenarios"]:
            wanted[name] = max(wanted.get(name, 0), run["replications"])
    cells = []
    for name in filter(stored.__contains__, {**wanted, **stored}):
        place, scenario = stored[name]
        targets, given = scenario["targets"], scenario["definition"]
        # A damaged name may claim any span, so one beyond all that was asked for is checked first.
        size = max(
            (
                span.stop
                for file, span, checksum in _chunks(place)
                if span.stop <= wanted.get(name, 0)
                or _read_chunk(file, span, checksum, scenario["checksum"])
            ),
            default=0,
        )
        events = {event: float(median) for event, median in scenario.get("events", [])}
        shape = len(methods), len(levels), len(targets)
        counts = map(len, (events, roles, tests, shared.get("users_methods", [])))
        none = Replicates.none(shape, scenario["stress_levels"], resamples, *counts)
        buffer = ReplicateBuffer(size, none)
        for file in _fill(buffer, place, scenario["checksum"], check_all=True):
            warnings.warn(
                f"{file} is damaged and is left out. Resume the study to compute it again.",
                stacklevel=2,
            )
        _warn_if_unranked(folder, name, methods, buffer, stacklevel=3)
        case = Case(given["stream"], given["plan"], given["truth"], dict(scenario["settings"]))
        replications = max(wanted.get(name, 0), size)
        cells += buffer.cells(case, targets, scenario["true_values"], replications, events, roles)
    head = tuple(methods), tuple(levels), resamples, shared["seed"], shared["model"]
    return Study(*head, tuple(cells), tests, shared.get("common", False))


def _warn_if_unranked(
    folder: Path, name: str, methods: Iterable[str], buffer: ReplicateBuffer, stacklevel: int
) -> None:
    """Warn if an earlier release left samples with no maximum out of this scenario's bounds."""
    runs = filter(atomic_files.is_intact, map(atomic_files.parse, folder.glob("runs/*.json")))
    if all(_RANKS in run for run in runs if name in run["scenarios"]):
        return
    found = buffer.stored()
    no_maximum = (found.status == Outcome.UNBOUNDED) | (found.status == Outcome.SKIPPED)
    lost = found.resample_statuses[..., Outcome.UNBOUNDED :, :].any()
    simulated = CALIBRATED in methods or found.predictions is not None
    if (simulated and lost) or (no_maximum.any() and (simulated or "profile" in methods)):
        warnings.warn(
            f"An earlier release computed replicates of {name!r} in {folder}. It left samples with "
            "no maximum out of profile and calibrated bounds and of predictions, which makes thin "
            "tests look too good. For the right figures, run the study in a new folder.",
            stacklevel=stacklevel,
        )


def _as_folder(path: Any, name: str) -> Path:
    if not isinstance(path, str | os.PathLike) or path == "":
        raise InputError(f"{name} must be the path of a folder, not {path!r}.")
    folder = Path(path).expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{name} must be a folder, but {folder} is a file.")
    return folder


def _read_study(folder: Path) -> dict[str, Any]:
    head = atomic_files.parse(folder / "study.json")
    if head and head.get("format") != _FORMAT:
        raise InputError(f"The study.json in {folder} is not alt_jax's. Give another folder.")
    if head and head.get("version") not in range(1, _VERSION + 1):
        raise InputError(
            f"{folder} is in format {head.get('version')}, and this release reads up to "
            f"{_VERSION}. Upgrade alt_jax."
        )
    return atomic_files.read_record(folder / "study.json", "run the study in a new folder")


def _read_scenario(path: Path, study: str) -> dict[str, Any]:
    remedy = f"remove {path.parent} to compute that scenario again"
    scenario = atomic_files.read_record(path, remedy)
    if scenario["study"] != study:
        raise InputError(f"{path} belongs to another study. Move it back, or {remedy}.")
    return scenario


def _chunks(folder: Path) -> list[tuple[Path, range, str]]:
    """Return the path, replicates and checksum of each chunk file, as its name gives them."""
    names = filter(None, map(_CHUNK.fullmatch, sorted(os.listdir(folder))))
    return [(folder / x[0], range(int(x[1]), int(x[2])), x[3]) for x in names]


def _fill(
    buffer: ReplicateBuffer, folder: Path, scenario: str, check_all: bool = False
) -> list[Path]:
    """Read the chunks that fit in the buffer, or check all. Return those that are damaged."""
    damaged = []
    for path, span, checksum in _chunks(folder):
        if check_all or span.start < len(buffer.filled):
            if chunk := _read_chunk(path, span, checksum, scenario):
                buffer.put(span.start, chunk)
            elif path.exists():
                damaged.append(path)
    return damaged


def _read_chunk(path: Path, span: range, checksum: str, scenario: str) -> Replicates | None:
    """Read a chunk, or return None if it is damaged or another run has just set it aside."""
    with contextlib.suppress(FileNotFoundError):
        if atomic_files.checksum(content := path.read_bytes()) == checksum:
            return _decode(content, span, scenario)
    return None


def _decode(content: bytes, span: range, scenario: str) -> Replicates | None:
    """Decode a chunk file, or return None if it belongs to another scenario or span."""
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        if arrays["scenario"] != scenario or range(*arrays["span"]) != span:
            return None
        chunk = Replicates(**{name: arrays[name] for name in Replicates._fields if name in arrays})
        names = arrays["status_names"].tolist()
        if chunk.duration is None:
            chunk = chunk._replace(duration=np.full(chunk.status.shape, np.nan))
        texts = {
            x: arrays[f"{x[:-1]}_texts"].astype(object)[arrays[x]] for x in _TEXTS if x in arrays
        }
        chunk = chunk._replace(**texts)
    if unknown := set(names) - set(STATUSES):
        raise InputError(f"A later release stored the status {min(unknown)!r}. Upgrade alt_jax.")
    codes = np.array([STATUSES.index(name) for name in names], np.int8)
    counts = chunk.resample_statuses
    if counts.shape[-2]:
        counts = np.zeros((*counts.shape[:-2], len(STATUSES), len(span)), counts.dtype)
        counts[..., codes, :] = chunk.resample_statuses
    return chunk._replace(status=codes[chunk.status], resample_statuses=counts)
