"""Published life-test data, ready to fit."""

import dataclasses
import json
from importlib.resources import files

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.life.censoring.schemes import TypeI
from alt_jax.life.observed.data import Data, with_unlisted_causes
from alt_jax.life.plan import constant_stress, step_stress

__all__ = ["motorettes", "paper_sample", "solar_lighting"]


def _table(name: str) -> pd.DataFrame:
    with (files(__name__) / f"{name}.csv").open() as file:
        return pd.read_csv(file)


def solar_lighting() -> Data:
    """Return a step-stress test of 35 solar lighting devices, in hundreds of hours.

    They ran at 293 K until time 5, then at 353 K until 6. Each failure's `cause` is "1" or "2".
    From Han and Kundu (2015), IEEE Transactions on Reliability 64, 31–43.

    >>> solar_lighting()
    Data(35 units: 31 failed, 4 censored)
    """
    failed = _table("solar_lighting").query("event == 1")
    plan = step_stress(35, [5], [293, 353], TypeI(6))
    data = plan.observe(failed.time, causes=failed.cause)
    return with_unlisted_causes(dataclasses.replace(data, time_label="Hundreds of hours"))


def motorettes() -> Data:
    """Return the insulation lives of 40 motorettes, in hours: ten each at 150, 170, 190, 220 °C.

    From Nelson (1990), Accelerated Testing. Each group was stopped at a set time.

    >>> motorettes()
    Data(40 units: 17 failed, 23 censored)
    """
    table = _table("motorettes")
    stops = table.groupby("celsius").time.max()
    plan = constant_stress(10, list(stops.index), [TypeI(stop) for stop in stops])
    columns = {"count": table["count"], "stress": table.celsius}
    return Data(table.time, table.event, **columns, plan=plan, time_label="Hours")


def paper_sample(name: str) -> np.ndarray:
    """Return the failure times of a worked example, named by its source and table.

    "gamma-2.5", "-2.8", "-3.5", "-4.5", "-5.5", "-6.5", "-6.12", "-7.5" and "-7.12" are from
    Alkhalfan (2012), Inference for a Gamma Step-Stress Model under Censoring, McMaster University,
    who takes 2.8 from Balakrishnan and Xie (2007). "rayleigh-3a" and "-3b" are from a paper on
    the generalized Rayleigh distribution, described in docs/reproduction.md. All were simulated by
    those authors, who analyse each under several plans, so a plan may see only the first times.

    >>> import alt_jax as aj
    >>> aj.step_stress(40, [4], censoring=aj.TypeII(30)).observe(paper_sample("gamma-2.5")[:30])
    Data(40 units: 30 failed, 10 censored)
    """
    samples = json.loads((files(__name__) / "paper_samples.json").read_text())
    return np.array(samples[validation.one_of(name, samples, "sample")])
