"""Results of formulas, causes and truncation. This writes their pickles and stored studies:

python -m tests.pickled_models tests/data
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

import alt_jax as aj
from tests.studies import formats


def stored(folder):
    formula = formats.with_a_formula(folder / "stored_formula_v1")
    causes = formats.with_causes(folder / "stored_causes_v1")
    model = aj.Model(aj.Weibull(), aj.Formula("poly(log(volts), 2) + C(maker)"))
    fit = aj.fit(model, formula.data(0))
    samples = aj.simulate(model, fit.data.plan, fit.params, 2, seed=0)
    ends = {"entry": [1, 0], "cutoff": [np.inf, 9]}
    return {
        "study": causes,
        "fit of causes": aj.fit(causes._model, causes.data(0)),
        "fit of a formula": fit,
        "bootstrap": fit.bootstrap(3, seed=0),
        "samples": samples,
        "batch": aj.fit_batch(model, samples),
        "data": aj.Data([2, 3], stress={"volts": [1, 2]}, time_label="Hours", **ends),
        "target": aj.Incidence(5, "wear", {"volts": 1}),
    }


def read(value):
    """What users can see, as JSON, with nothing fitted or drawn."""
    kind = type(value).__name__
    if kind == "dict":
        return {name: read(item) for name, item in value.items()}
    if kind == "Study":
        return read(dict(value.estimates()))
    if kind in ("Fit", "Fits", "Bootstrap"):
        data = {"data": value.data} if kind == "Fit" else {}
        return read({"params": value.params, "errors": value.std_errors} | data)
    if kind == "Samples":
        return read(value[1])
    if kind == "Data":
        return read(dict(value.to_frame()) | {"label": value.time_label, "plan": value.plan})
    if hasattr(value, "tolist"):
        return [read(item) for item in value.tolist()]
    return value if isinstance(value, str | int | float | None) else repr(value)


if __name__ == "__main__":
    results = stored(folder := Path(sys.argv[1]))
    (folder / "pickles_v1" / "models.pickle").write_bytes(pickle.dumps(results))
    (folder / "pickles_v1" / "models.json").write_text(json.dumps(read(results)) + "\n")
