"""Results pickle as plain states, and those of version 1 go on opening."""

import copy
import dataclasses
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from alt_jax.engine.chunks import Chunk
from alt_jax.pickling.states import KINDS, VERSION, restore
from tests import pickled, pickled_estimators, pickled_models
from tests.test_released import assert_same

FOLDER = Path(__file__).parent / "data" / "pickles_v1"
# What the fixture, which the release can also write, has none of.
NEWER = [
    aj.Quantile(0.1, age=2),
    aj.FailureTime(1, age=2, rank=2, units=3),
    aj.FailureCount(5, 10, age=1),
    aj.Hazard(5, aj.Mission([1, 2], [8, 16])),
    aj.guess_plan(aj.Data([1, 2, 3, 4, 5], [1, 0, 1, 0, 1])).groups[0].censoring,
]
NEWER += pickle.loads((FOLDER / "estimators.pickle").read_bytes()).values()
DECISIONS = pickle.loads((FOLDER / "decisions.pickle").read_bytes())
NEWER += DECISIONS[:3]


def opened():
    return pickle.loads((FOLDER / "unusual.pickle").read_bytes())


@pytest.fixture(scope="module")
def results():
    return opened()


def state_of(result):
    function, (kind, version, state) = pickle.dispatch_table[type(result)](result)
    assert (function, version) == (restore, VERSION)
    return kind, state


def test_version_1_opens_whole(results):
    expected = json.loads((FOLDER / "unusual.json").read_text())
    assert_same(pickled.read(results), expected, rel=1e-9)
    assert_same(pickled.read(copy.deepcopy(results)), expected, rel=1e-9)


def test_version_1_of_other_estimators_opens_whole():
    results = pickle.loads((FOLDER / "estimators.pickle").read_bytes())
    expected = json.loads((FOLDER / "estimators.json").read_text())
    assert_same(pickled_estimators.read(results), expected, rel=1e-9)


def test_version_1_of_formulas_and_causes_opens_whole():
    results = pickle.loads((FOLDER / "models.pickle").read_bytes())
    expected = json.loads((FOLDER / "models.json").read_text())
    for each in results, copy.deepcopy(results):
        assert_same(pickled_models.read(each), expected, rel=1e-9)


def test_version_1_of_decisions_opens_whole():
    test, *values = DECISIONS
    assert (test.units, test.time, test.known) == (6, 2000, {"shape": 2})
    assert test.chance_of_passing(0.99) == pytest.approx(0.99 ** (6 * 4))
    assert values == [
        aj.Hazard(5, aj.Mission([1, 2], [8, 16])),
        aj.FailureCount(5, 10, age=1) + aj.FailureCount(7, 20),
        aj.Model(aj.Weibull(), aj.NorrisLandzberg("C")),
    ]


def test_opening_and_pickling_again_compute_nothing(monkeypatch):
    monkeypatch.setattr(Chunk, "run", lambda *_: pytest.fail("compiled code was run"))
    assert pickle.loads(pickle.dumps(opened())).keys() == opened().keys()


def test_a_pickle_names_nothing_internal(results):
    operations = pickletools.genops(pickle.dumps([results, NEWER], protocol=3))
    named = {arg for operation, arg, _ in operations if operation.name == "GLOBAL"}
    values = [x for x in pickled.public().values() if isinstance(x, type)]
    allowed = {f"{x.__module__} {x.__name__}" for x in values if x.__name__ not in KINDS}
    ours = {name for name in named - allowed if not name.startswith(("numpy", "tests."))}
    assert ours == {"alt_jax.pickling.states restore", "alt_jax.distributions.identity snapshot"}


def test_no_field_of_a_result_is_left_out(results):
    every = [*results.values(), *results["targets"], results["fit of ramps"].data, *NEWER]
    every += pickle.loads((FOLDER / "models.pickle").read_bytes()).values()
    every += pickle.loads((FOLDER.parent / "custom_v1" / "results.pickle").read_bytes()).values()
    worn = pickle.loads((FOLDER.parent / "degradation_v1" / "results.pickle").read_bytes())
    every += [worn["fit"], worn["fit"].data, worn["samples"], worn["bootstrap"]]
    assert {type(x).__name__ for x in every} >= set(KINDS)
    for result in filter(dataclasses.is_dataclass, every):
        kind, state = state_of(result)
        given = state.get("fields", {}) | state.get("tables", {})
        given |= KINDS[kind].read(given | state.get("parts", {}))
        assert set(given) == {x.name for x in dataclasses.fields(result) if x.init}


def test_steps_that_are_never_reached_come_back_to_the_last_bit():
    model = aj.Model(aj.Exponential(), aj.LogLinear())
    plan = aj.step_stress(20, [3, 50], [1, 2, 1e7], aj.TypeI(8))
    fits = aj.fit_batch(model, aj.simulate(model, plan, {"a": 1.5, "b": 1e-7}, 2, seed=1))
    again = pickle.loads(pickle.dumps(fits))
    assert fits.usable.all()
    np.testing.assert_equal([again.params, again.std_errors], [fits.params, fits.std_errors])


def test_estimates_may_be_stored_in_any_coordinates(results):
    fit = results["fit with an unreached step"]
    kind, state = state_of(fit)
    stored = state["parts"]["estimates"]
    stored["matrix"], stored["point"] = np.eye(2), np.array([[*fit.params.values()]]).T
    stored["covariance"] = fit.covariance.to_numpy()[..., None]
    again = restore(kind, VERSION, state)
    assert_allclose([*again.params.values()], [*fit.params.values()], rtol=1e-13)
    assert_allclose(again.covariance, fit.covariance, rtol=1e-13)


def test_tables_keep_their_types():
    plan = aj.constant_stress(9, [(1, 1), (1, 2), (2, 1)])
    model = aj.Model(aj.Exponential(), aj.LogLinear())
    found = aj.assess_plan(model, plan, {"a": 3, "b_1": 1, "b_2": 1})
    again = pickle.loads(pickle.dumps(found))
    for name in ("targets", "levels", "groups"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(found, name), check_exact=True)


@pytest.mark.parametrize("stress", [None, (1, 2), [(1, 2), (3, 4)], [1, 2], [1, aj.Ramp(0, 1)]])
def test_data_keep_each_form_of_stress(stress):
    plan = aj.Plan([aj.Group(2, stress)]) if isinstance(stress, tuple) else None
    data = aj.Data([1, 2], stress=stress, plan=plan)
    assert pickle.loads(pickle.dumps(data)).to_frame().equals(data.to_frame())


def test_bundled_data_keep_their_columns_and_label():
    again = pickle.loads(pickle.dumps(data := aj.datasets.solar_lighting()))
    assert again.to_frame().equals(data.to_frame())
    assert (again.cause == data.cause).all() and again.time_label == "Hundreds of hours"


def test_ages_events_and_predictions_come_back():
    assert pickle.loads(pickle.dumps(NEWER[:4])) == NEWER[:4]
    model, plan = aj.Model(aj.Exponential()), aj.constant_stress(4)
    sizes = {"replications": 2, "resamples": 49, "levels": [0.8], "methods": ["wald"], "seed": 0}
    targets = {"scale": "scale", "next": aj.FailureTime()}
    study = aj.study(model, plan, {"scale": 1}, targets=targets, **sizes)
    again = pickle.loads(pickle.dumps(study))
    assert again.summary().target.tolist() == ["scale", "next"]
    assert again.summary().equals(study.summary()) and again.intervals().equals(study.intervals())


def test_a_shallow_copy_shares_everything(results):
    optimum = results["optimum of two guesses"]
    assert vars(copy.copy(optimum))["_search"] is vars(optimum)["_search"]


def test_a_missing_field_takes_its_default():
    assert restore("Quantile", 1, {"fields": {"p": 0.1}}) == aj.Quantile(0.1)


@pytest.mark.parametrize(
    ("kind", "version", "fields"),
    [("Quantile", VERSION + 1, {}), ("Novelty", VERSION, {}), ("Quantile", VERSION, {"new": 1})],
)
def test_a_later_state_asks_for_an_upgrade(kind, version, fields):
    with pytest.raises(aj.InputError, match="Upgrade alt_jax"):
        restore(kind, version, {"fields": {"p": 0.1} | fields})


def test_a_family_whose_parameters_have_changed_is_refused(monkeypatch):
    monkeypatch.setattr(pickled.Powered, "parameters", ("shape", "scale"))
    with pytest.raises(aj.InputError, match="have changed since"):
        opened()
