import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import alt_jax as aj
from tests.studies import formats

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("stored_family_v1", formats.of_a_printed_family),
        ("stored_study_v2", formats.with_events),
        ("stored_estimators_v2", formats.with_estimators),
    ],
)
def test_a_stored_study_opens_and_resumes(name, run, tmp_path):
    folder = shutil.copytree(DATA / name, tmp_path / name)
    stored, resumed, fresh = aj.load_study(folder), run(folder, 5), run(None, 5)
    for table in ("estimates", "intervals"):
        expected = getattr(fresh, table)()
        assert_frame_equal(getattr(resumed, table)(), expected, rtol=1e-4)
        first = expected.query("replicate < 3").reset_index(drop=True)
        assert_frame_equal(getattr(stored, table)(), first, rtol=1e-4)
