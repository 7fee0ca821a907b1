"""The pickled states of simulated samples, grids and studies."""

import numpy as np

from alt_jax.engine.lanes import Shared
from alt_jax.inference.estimates import STATUSES
from alt_jax.life.likelihood.sample import Rows, Sample
from alt_jax.life.sampling.samples import Samples, sample_of
from alt_jax.pickling.parts import Parts
from alt_jax.studies.cells import Cell, ComparedEstimator
from alt_jax.studies.grids import Case, Grid
from alt_jax.studies.replicates import Replicates
from alt_jax.studies.reporting.results import Study


def write_samples(samples: Samples) -> Parts:
    def plain(rows: Rows) -> Parts:
        group, cause = rows.profile.value, {} if rows.cause is None else {"cause": rows.cause}
        return {"time": rows.time, "count": rows.count, "group": group, "upper": rows.upper} | cause

    kinds = {kind: rows and plain(rows) for kind, rows in sample_of(samples)._asdict().items()}
    return kinds | ({"causes": samples._causes} if samples._causes else {})


def read_samples(state: Parts) -> Parts:
    def rows(plain: Parts) -> Rows:
        group = Shared(plain["group"])
        return Rows(plain["time"], plain["count"], group, plain["upper"], plain.get("cause"))

    kinds = (state[kind] for kind in ("failures", "survivors", "intervals"))
    sample = Sample(*(plain and rows(plain) for plain in kinds))
    return {"_sample": sample, "_causes": state.get("causes", ())}


def write_grid(grid: Grid) -> Parts:
    return {"entries": grid._entries}


def read_grid(state: Parts) -> Parts:
    return {"entries": state["entries"]}


def write_study(study: Study) -> Parts:
    return {"model": study._model, "scenarios": list(map(_write_scenario, study._cells))}


def read_study(state: Parts) -> Parts:
    return {"_model": state["model"], "_cells": tuple(map(_read_scenario, state["scenarios"]))}


def _write_scenario(cell: Cell) -> Parts:
    return {
        "definition": cell.case._asdict(),
        "targets": cell.targets,
        "true_values": cell.truth,
        "replications": cell.replications,
        "finished": cell.numbers,
        "events": dict(cell.events),
        "results": cell.replicates._asdict(),
        "estimator": cell.role and cell.role._asdict(),
    }


def _read_scenario(state: Parts) -> Cell:
    results, role = Replicates(**state["results"]), state.get("estimator")
    if 0 < len(counts := results.resample_statuses) < len(STATUSES):  # from an earlier release
        results = results._replace(
            resample_statuses=np.pad(counts, [(0, len(STATUSES) - len(counts)), (0, 0)])
        )
    return Cell(
        case=Case(**state["definition"]),
        targets=state["targets"],
        truth=state["true_values"],
        replications=state["replications"],
        numbers=state["finished"],
        replicates=results,
        events=state.get("events", {}),
        role=role and ComparedEstimator(**role),
    )
