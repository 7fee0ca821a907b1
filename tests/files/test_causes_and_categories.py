"""Columns of causes, of truncation times and of categories."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import alt_jax as aj


def read(text, **options):
    return aj.read_data(io.StringIO(text.replace(" / ", "\n")), **options)


@pytest.mark.parametrize(
    ("text", "options", "event", "cause"),
    [
        ("t,status,Mode / 1,F,a / 2,F, / 3,F,Unknown / 4,S,", {}, [1, 1, 1, 0], ["a", *[None] * 3]),
        ("t,status,Mode / 1,F,a / 2,S,Censored / 3,S,censored", {}, [1, 0, 0], ["a", None, None]),
        ("t,status,Mode / 1,F,0 / 2,F,1 / 3,S,", {}, [1, 1, 0], ["0", "1", None]),
        ("t,Mode / 1,wear  out / 2, / 3,?", {}, [1, 0, 1], ["wear out", None, None]),
        ("t;Mode / 1;2,0 / 2;2 / 3;0", {}, [1, 1, 0], ["2", "2", None]),
        ("t,Mode / 1,a / 2,Suspended", {"event": "mode"}, [1, 0], ["a", None]),
        ("t,Mode / 1,C / 2,Removed", {"codes": {"C": "failed", "Removed": "censored"}}, [1, 0],
         ["C", None]),
        ("t,Mode / 1,Lo\u0308tung / 2,Lötung", {}, [1, 1], ["Lötung", "Lötung"]),
        ("t,Tested,Failed,Mode / 1,5,2,a / 2,9,0,", {}, [1, 0, 0], ["a", None, None]),
    ],
)  # fmt: skip
def test_causes(text, options, event, cause):
    data = read(text, cause="Mode", **options)
    assert (data.event.tolist(), data.cause.tolist()) == (event, cause)


def test_a_frames_numbered_causes_are_named_as_a_files():
    frame = pd.DataFrame({"time": [1, 2, 3], "mode": [1, np.nan, 2]})
    assert aj.read_data(frame, cause="mode").cause.tolist() == ["1", None, "2"]


def test_truncation_by_column_or_for_all_rows():
    data = read("t;In;Out / 5;1,5;9 / 7;;", entry="in", cutoff="out")
    assert (data.entry.tolist(), data.cutoff.tolist()) == ([1.5, 0], [9, np.inf])
    data = read("t / 5 / 7", entry=2, cutoff=8)
    assert (data.entry.tolist(), data.cutoff.tolist()) == ([2, 2], [8, 8])


def test_a_unit_that_was_found_failed_had_outlived_its_entry():
    data = read("t,Tested,Failed,Age / 10,5,2,3 / 20,9,9,4", entry="Age")
    assert (data.time.tolist(), data.entry.tolist()) == ([3, 10, 4], [3, 3, 4])
    np.testing.assert_array_equal(data.upper, [10, np.nan, 20])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("t,status,cause / 1,F,a / 2,F,b / 3,S,", "cause='cause'"),
        ("t,age / 1.5,0.5 / 2,0", "entry='age'"),
    ],
)
def test_causes_and_truncation_are_never_taken_unasked(text, advice):
    with pytest.warns(UserWarning, match=advice):
        data = read(text)
    assert data.cause is None and data.entry is None


def test_categories_beside_numbers():
    data = read("t;V;Coat / 1;1,5;None / 2;3;3M / 3;3; 3M ", stress=["v", "coat"])
    assert list(data.stress) == [{"V": 1.5, "Coat": "None"}, *[{"V": 3, "Coat": "3M"}] * 2]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,status,m / 1,F,a / 2,S,a", {"cause": "m"}, "Row 3, column 'm' is 'a': a survivor"),
        ("t,status,m / 1,F,censored / 2,F,a", {"cause": "m"}, "Row 2, column 'm' is 'censored'"),
        ("t,status,m / 1,S,0 / 2,F,0", {"cause": "m"}, "Row 3, column 'm' is '0': that marks a"),
        ("t,m / 1,Wear / 2,wear", {"cause": "m"}, "Row 3, column 'm' is 'wear': an earlier row"),
        ("t,m / 1,a / 2,S", {"cause": "m"}, "Row 3, column 'm' is 'S': with no status column"),
        ("t,m / 1,a / 2,Still running", {"cause": "m"}, "codes={'Still running': 'failed'}"),
        ("t,m / 1,a", {"cause": "mode"}, "Give cause= one of: 't', 'm'"),
        ("Title /  / t,e / 5,0 / 7,9", {"entry": "e"}, "Row 5, column 'e' is '9': that is after"),
        ("t,e / 5,-1", {"entry": "e"}, "Row 2, column 'e' is '-1'"),
        ("t,e / 5,soon", {"entry": "e"}, "Row 2, column 'e' is 'soon'"),
        ("t / 7 / 5", {"entry": 6}, "Row 3, column 't' is '5', with entry 6 for all rows: that"),
        ("t / 5 / 7", {"cutoff": 6}, "Row 3, column 't' is '7', with cutoff 6 for all rows"),
        ("t,status,c / 5,F,9 / 7,S,9", {"cutoff": "c"}, "Row 3, column 'c' is '9': a unit with"),
        ("t,s / 1,A / 2, / 3,B", {"stress": "s"}, "Row 3, column 's' is blank"),
        ("t,s / 1,80 / 2,hot / 3,90", {"stress": "s"}, "Row 3, column 's' is 'hot'"),
        ("t,s / 1,80 V / 2,90V", {"stress": "s"}, "Row 2, column 's' is '80 V'"),
    ],
)
def test_an_error_names_the_row_and_the_value(text, options, message):
    with pytest.raises(aj.InputError, match=re.escape(message)):
        read(text, **options)
