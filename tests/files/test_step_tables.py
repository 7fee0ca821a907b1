"""A second table, with a row for each step of each profile."""

import io
import re

import openpyxl
import pandas as pd
import pytest

import alt_jax as aj

UNITS = "Hours,Profile / 25,Slow / 4,fast"
STEPS = "Profile,End,V / Slow,20,10 / Slow,40,20 / Fast,5,20 / Fast,9,30"
SLOW = aj.Steps([20], [{"V": 10}, {"V": 20}])
FAST = aj.Steps([5], [{"V": 20}, {"V": 30}])


def read(units=UNITS, steps=STEPS, **options):
    units, steps = (io.StringIO(text.replace(" / ", "\n")) for text in (units, steps))
    return aj.read_data(units, profiles=steps, **options)


@pytest.mark.parametrize(
    "steps",
    [
        STEPS,
        "Profile,Start (h),V / Slow,0,10 / Fast,0,20 / Slow,20,20 / Fast,5,30",
        "Profile,Time,V / Slow,0,10 / Slow,20,20 / Fast,0,20 / Fast,5,30",
        "Profile,Step,Duration,V / Slow,1,20,10 / ,2,,20 / Fast,1,5,20 / ,2,4,30",
        "Run 7 /  / Profile;From;To;V / Slow;0;20;10,0 / Slow;20;;20 / Fast;0;5;20 / Fast;5;9,5;30",
    ],
)
def test_the_ways_of_timing_steps(steps):
    assert list(read(steps=steps).stress) == [SLOW, FAST]


def test_one_profile_for_all_needs_no_name():
    assert read("Hours / 25 / 4", "End,V / 20,10 / 40,20").stress == SLOW


@pytest.mark.parametrize("options", [{}, {"profile": "oven"}])
def test_another_heading_may_join_the_tables(options):
    units, steps = (text.replace("Profile", "Oven") for text in (UNITS, STEPS))
    assert list(read(units, steps, **options).stress) == [SLOW, FAST]


def test_stresses_from_both_tables_keep_the_order_given():
    data = read("Hours,Profile,Maker / 25,Slow,A / 4,Slow,B", stress=["maker", "v"], ignore="Fast")
    levels = [list(level.items()) for level in data.stress[1].levels]
    assert levels == [[("Maker", "B"), ("V", 10)], [("Maker", "B"), ("V", 20)]]


def test_a_sheet_of_the_same_workbook_or_a_frame(tmp_path):
    book = openpyxl.Workbook()
    for title, text in {"Steps": STEPS, "Units": UNITS}.items():
        sheet = book.create_sheet(title)
        for row in text.split(" / "):
            sheet.append([int(x) if x.isdigit() else x for x in row.split(",")])
    book.save(path := tmp_path / "test.xlsx")
    assert list(aj.read_data(path, profiles="steps").stress) == [SLOW, FAST]
    frames = pd.read_excel(path, None)
    assert list(aj.read_data(frames["Units"], profiles=frames["Steps"]).stress) == [SLOW, FAST]


@pytest.mark.parametrize(
    ("units", "steps", "message"),
    [
        (UNITS + " / 3,Medium", STEPS, "Row 4, column 'Profile' is 'Medium': the table of "
         "profiles has only 'Slow', 'Fast'"),
        (UNITS + " / 10,fast", STEPS, "Row 4, column 'Hours' is '10': that unit was on test after"),
        ("Hours / 3", STEPS, "Give profile= one of: 'Hours'"),
        (UNITS, "End,V / 20,10", "Add one named 'Profile'"),
        (UNITS, STEPS.replace("End", "Time"), "Row 2, column 'Time' is '20' (and 1 more): that"),
        (UNITS, STEPS.replace("End", "When"), "No column says when each step ran"),
        (UNITS, STEPS.replace("40", "15"), "profiles: Row 3, column 'End' is '15'"),
        (UNITS, STEPS.replace("Slow,20", "Slow,"), "Row 2, column 'End' is blank"),
        (UNITS, STEPS.replace(",30", ","), "Row 5, column 'V' is blank"),
        ("Hours / 3", "Start,End,V / 0,5,1 / 6,9,2", "Row 3, column 'Start' is '6'"),
        ("Hours / 3", "Start,V / 0,1 / 6,2 / 4,3", "Row 4, column 'Start' is '4'"),
        ("Hours / 3", "End,V,Remark / 5,1,warm up / 9,2,hold", "give ignore='Remark'"),
    ],
)  # fmt: skip
def test_an_error_names_its_table_row_and_value(units, steps, message):
    with pytest.raises(aj.InputError, match=re.escape(message)):
        read(units, steps)
