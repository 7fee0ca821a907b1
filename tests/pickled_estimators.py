"""Results of other estimators than maximum likelihood, whose pickles are in tests/data/pickles_v1.

python -m tests.pickled_estimators FOLDER
"""

import json
import pickle
import sys
from pathlib import Path

from scipy import stats

import alt_jax as aj


def stored():
    model, data = aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6])
    bayes = aj.Bayes({"scale": stats.invgamma(3, scale=6)}, aj.Linex(1), draws=200)
    fit = aj.fit(model, data, estimator=aj.ProductOfSpacings())
    options = {
        "estimators": {"LS": aj.LeastSquares(), "Bayes": bayes},
        "methods": ["hpd"],
        "seed": 0,
    }
    return {
        "estimator": bayes,
        "posterior": aj.fit(model, data, estimator=bayes),
        "batch": aj.fit_batch(model, [data] * 2, estimator=bayes),
        "fit": fit,
        "bootstrap": fit.bootstrap(99, seed=0),
        "study": aj.study(model, aj.constant_stress(5), {"scale": 2}, replications=3, **options),
    }


def read(results):
    post = results["posterior"]
    return {
        "texts": [repr(results[x]).split("\n")[0] for x in ("estimator", "fit", "batch", "study")],
        "posterior": [*post.summary().parameters.loc["scale"], post.log_evidence],
        "draws": post.draws().scale[:5].tolist(),
        "batch": results["batch"].mc_errors["scale"].tolist(),
        "bootstrap": results["bootstrap"].intervals().loc["scale"].tolist(),
        "study": [*results["study"].summary().relative_mse, *results["study"].intervals().upper],
    }


if __name__ == "__main__":
    folder, results = Path(sys.argv[1]), stored()
    (folder / "estimators.pickle").write_bytes(pickle.dumps(results))
    (folder / "estimators.json").write_text(json.dumps(read(results), indent=1) + "\n")
