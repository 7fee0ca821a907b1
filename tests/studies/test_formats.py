import json
import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import alt_jax as aj
from alt_jax.serialise import rebuild
from alt_jax.studies.storage import atomic_files
from tests import pickled_models
from tests.studies import formats
from tests.test_released import assert_same

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("stored_family_v1", formats.of_a_printed_family),
        ("stored_study_v2", formats.with_events),
        ("stored_estimators_v2", formats.with_estimators),
        ("stored_methods_v3", formats.with_users_methods),
        ("stored_formula_v1", formats.with_a_formula),
    ],
)
def test_a_stored_study_opens_and_resumes(name, run, tmp_path):
    folder = shutil.copytree(DATA / name, tmp_path / name)
    stored, resumed, fresh = aj.load_study(folder), run(folder, 5), run(None, 5)
    for table in ("estimates", "intervals", *["p_values"] * bool(fresh.tests)):
        expected = getattr(fresh, table)()
        assert_frame_equal(getattr(resumed, table)(), expected, rtol=1e-4)
        first = expected.query("replicate < 3").reset_index(drop=True)
        assert_frame_equal(getattr(stored, table)(), first, rtol=1e-4)


def test_a_stored_study_of_causes_opens_and_is_recognised(tmp_path):
    folder = shutil.copytree(DATA / "stored_causes_v1", tmp_path / "copy")
    expected = json.loads((DATA / "pickles_v1" / "models.json").read_text())["study"]
    again = formats.with_causes(folder)
    for study in aj.load_study(folder), again:
        assert_same(pickled_models.read(study), expected, rel=1e-9)
    assert rebuild(aj.load_study(folder)._model) == again._model
    assert len(list(folder.glob("runs/*"))) == 1  # nothing was computed


def test_a_stored_formula_is_never_run(tmp_path, monkeypatch):
    monkeypatch.setattr("alt_jax.stress.formula.Parsed.of", lambda _: pytest.fail("it was parsed"))
    study = aj.load_study(DATA / "stored_formula_v1")
    assert "maker[T.B]" in set(study.summary().target)
    with pytest.raises(aj.InputError, match="code in a store is never run"):
        study.data(0)


def test_a_store_whose_bounds_left_out_thin_samples_says_so(tmp_path):
    job = aj.Model(aj.Exponential()), aj.constant_stress(10, censoring=aj.TypeI(0.2)), {"scale": 2}
    options = {"replications": 20, "methods": ["profile"], "seed": 1, "store": tmp_path}
    aj.study(*job, **options)
    assert aj.load_study(tmp_path).coverage().usable[0] == 20
    (path,) = tmp_path.glob("runs/*.json")
    run = json.loads(path.read_text())
    del run["ranks_every_resample"], run["checksum"]
    path.unlink()
    atomic_files.write_record(path, run)
    for opened in (lambda: aj.load_study(tmp_path)), (lambda: aj.study(*job, **options)):
        with pytest.warns(UserWarning, match="An earlier release.*new folder"):
            opened()
