"""Tables as people save them give the clean table's data, or a message that finds the fault."""

import io
import sys
import zipfile
from datetime import datetime
from importlib.resources import files

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import alt_jax as aj
from alt_jax.files.limits import LIMITS

NAMES = ["time", "status", "count", "temp"]
ROWS = [[1764.5, 1, 1, 170], [2772, 0, 12, 170], [0.25, 1, 2, -20]]
CLEAN = "time,status,count,temp\n1764.5,1,1,170\n2772,0,12,170\n0.25,1,2,-20\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
NOTED = CLEAN.replace("\n", ",Prüfung\n")


def read(content, **options):
    return aj.read_data(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def assert_clean(data):
    assert np.column_stack([data.time, data.event, data.count, data.stress]).tolist() == ROWS
    assert np.isnan(data.upper).all()


SAVED = {
    "clean": CLEAN,
    **{
        encoding: NOTED.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "japanese": CLEAN.replace("\n", ",表示\n").encode("cp932"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "semicolons": EUROPEAN,
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "thousands points": EUROPEAN.replace("1764", "1.764").replace("2772", "2.772"),
    "thousands spaces": EUROPEAN.replace("1764", "1\u00a0764"),
    "thousands commas": CLEAN.replace("1764.5", '"1,764.5"').replace("2772", '"2,772"'),
    "typography": CLEAN.replace("-", "−").replace("2772", "２７７２"),
    "exponents": CLEAN.replace("2772,0,12", "2.772E+03,0.0,1.2e1"),
    "titles": '"Oven" test, second run\nTime,12:30\nDuration,3000\n\n' + CLEAN,
    "group names": "Time,,,Stress\n" + CLEAN,
    "units row": CLEAN.replace("temp\n", "temp\nhours,-,,°C\n"),
    "blank rows": CLEAN.replace("170\n", "170\n\n  \n,,,\n"),
    "margins": "".join(f",{line},\n" for line in ["", *CLEAN.split()]),
    "separator after each row": CLEAN.replace("0\n", "0,\n"),
    "names": CLEAN.replace("time,status,count,temp", " Time (h) ,STATUS,Qty\u00a0, Temp"),
    "line break in a note": NOTED.replace("170,Prüfung", '170,"two\nlines"'),
    "workbook": workbook(notes=[["Oven 3"]], data=[["Title"], [], NAMES, ROWS[0], [], *ROWS[1:]]),
    "workbook of text": workbook(data=[line.split(";") for line in EUROPEAN.split()]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_as_the_clean_one(form):
    assert_clean(read(SAVED[form], stress="temp"))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(ROWS, columns=NAMES),
        pd.DataFrame([*ROWS, [None] * 4], columns=NAMES).convert_dtypes(),
        pd.DataFrame(ROWS, columns=NAMES).astype({"status": bool, "temp": "category", "time": str}),
        pl.DataFrame(ROWS, NAMES, orient="row"),
        pl.DataFrame(ROWS, NAMES, orient="row").with_columns(
            status=pl.Series(["F", "S", "F"], dtype=pl.Categorical), notes=pl.Series([[1], [], [2]])
        ),
    ],
)
def test_frames(frame):
    assert_clean(aj.read_data(frame, stress="temp"))


@pytest.mark.parametrize(
    ("name", "failed", "survived", "options"),
    [
        ("event", "1.0", "0.0", {}),
        ("State", "f", " S ", {}),
        ("status", "Failed", "Suspended.", {}),
        ("status", "failure", "right-censored", {}),
        ("Failed?", "TRUE", "False", {}),
        ("censored", "0", "1", {}),
        ("IsCensored", "no", "yes", {}),
        ("censored", "F", "C", {}),
        ("status (1=censored)", "0", "1", {}),
        ("status (1=failed, 0=censored)", "1", "0", {}),
        ("cens", "0", "1", {"censored": "cens"}),
        ("cens", "1", "0", {"event": "cens", "codes": {1: "failed", 0: "censored"}}),
        ("status", "2", "1", {"codes": {2: "failed", 1: "censored"}}),
        ("failed", "x", "", {"codes": {"X": "failed", "": "censored"}}),
    ],
)
def test_statuses(name, failed, survived, options):
    data = read(f"time;{name}\n5;{failed}\n7;{survived}\n8;{survived}", **options)
    assert data.event.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        # a status that could be read the wrong way round
        ("time,censored\n5,0\n7,1", {"event": "censored"}, "Row 3, column 'censored' is '1'"),
        ("time,Censored\n5,1", {"codes": {1: "failed"}}, "cannot be a failure"),
        ("time,censor\n5,1\n7,0", {"event": "censor"}, "give censored='censor'"),
        ("time,alive\n5,1\n7,0", {"event": "alive"}, "leaves open"),
        ("time,status (1=a)\n5,1\n7,0", {}, "leaves open"),
        ("time,failed,censored\n5,1,0\n7,1,1", {}, "Row 3.*'failed' says otherwise"),
        ("time,status\n5,1\n7,2", {}, "Row 3, column 'status' is '2'"),
        ("time,status\n5,F\n7,", {}, "Row 3, column 'status' is blank"),
        # a column that would be passed over
        ("time,cens\n5,1\n7,1", {}, "'cens' looks like a status"),
        ("time,d\n5,1\n7,0", {}, "'d' looks like a status"),
        ("time,\n5,F\n7,S", {}, "'unnamed 2' looks like a status"),
        ("time,event,left_censored\n5,1,1\n7,0,0", {}, "second record of censoring"),
        ("time,n\n5,3\n7,2", {}, "count='n', or ignore='n'"),
        ("time,End\n5,8\n7,9", {}, "'End' looks like one end of an interval"),
        ("time,Last Inspected\n5,2\n7,5", {}, "one end of an interval"),
        ("hours,cycles\n5,8", {}, "Several columns could be the time"),
        ("x,x\n5,8", {"time": "x"}, "2 columns are named"),
        ("time\n5", {"count": "time", "time": "time"}, "given twice"),
        ("a;b\n5;8", {}, "time= one of: 'a', 'b'"),
        ("time,b\n5,8", {"stress": "temp"}, "No column is named 'temp'"),
        # numbers
        ("time;event\n1,234;1", {}, "Row 2.*1234 with decimal='.' and 1.234 with decimal=','"),
        ("time\tevent\n1.234\t1", {}, "give one of them"),
        ("time;event\n1.234;1\n12,5;1", {}, "Row 2.*give one of them"),
        ("time;event\n12,5;1\n13.5;1", {}, "Row 3.*one mark throughout"),
        ("title\n\ntime\n5\n\n120+", {}, r"Row 6, column 'time' is '120\+'"),
        ("time\n10²", {}, "not a number"),
        ("time\n1_0", {}, "not a number"),
        ("time\n5\n\x1b[2J", {}, r"is '\\x1b\[2J'"),
        # what Data refuses, at its place in the file
        (
            "title\nHours,event\n5,1\n\n-7,1\n-8,0",
            {},
            r"Row 5, column 'Hours' is '-7' \(and 1 more",
        ),
        ("time,event\n,F\n5,F", {}, "Row 2, column 'time' is blank"),
        ("time,qty\n5,1\n7,2.5", {}, "Row 3, column 'qty' is '2.5'.*whole"),
        ("time,upper\n5,4", {}, "Row 2, column 'upper' is '4'.*below"),
        ("time,upper\n5,", {}, "survivor or an exact failure"),
        ("time,a,b\n5,1,n/a", {"stress": ["a", "b"]}, "Row 2, column 'b' is 'n/a'"),
        ("time\n5\n7", {"plan": aj.constant_stress(2, 1, aj.TypeI(6))}, "Row 3.*plan's stop"),
        # the shape of the file
        ("time,note\n5,\n12,5,", {}, "Row 3 has 3 cells"),
        ("time\n12,5", {}, "decimal=','"),
        ('time,note\n5,"open\n7,x', {}, "Row 2 cannot be split"),
        ('time,note\n5,"\n7,"\n8,x', {}, "Row 2.*swallow"),
        ("unit,time\nA,5\nB,7\nTotal,12", {}, "Row 4, column 'unit' is 'Total'"),
        ("5,1\ntime,event\n7,1", {}, "Row 1.*looks like data"),
        ("time,a,b\n5,,\ntime,a,b\n7,,", {"ignore": ["a", "b"]}, "Row 3.* is 'time'"),
        ("Life test\nage,status\n5,F\n\n", {}, "time= one of: 'age', 'status'"),
        ("time,status,failures\n5,F,3", {}, "looks like a count"),
        ("5,1\n7,0", {}, "no column names"),
        ("time,event\n\n", {}, "no rows"),
        (" \n", {}, "empty"),
        (bytes(range(256)), {}, "neither text"),
        (b"\xd0\xcf\x11\xe0", {}, "old .xls"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"time\n5\n\xff", {"encoding": "utf-8"}, "Line 3 is not utf-8"),
        ("время\n5".encode("cp1251"), {"time": "время"}, "encoding="),
        ("time\n5", {"encoding": "klingon"}, "Unknown encoding"),
        ("time\n5", {"sheet": "a"}, "not a workbook"),
        ("time\n5", {"codes": {1: "failed"}}, "no status column"),
        ("time\n5", {"time": [5]}, "name of a column"),
        (workbook(a=[["time"], [5]], b=[["time"], [7]]), {}, "sheet= one of: 'a', 'b'"),
        (workbook(a=[["time"], [5]]), {"sheet": "c"}, "No sheet is named 'c'"),
        (workbook(a=[[], ["time"], [datetime(2024, 1, 2)]]), {}, "Row 3.*a date"),
        (workbook(a=[["time"], [5], ["=A2*2"]]), {}, "Row 3.*no saved result"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(text, options, message):
    with pytest.raises(aj.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "time"),
    [
        ("time;event\n1,234;1", {"decimal": ","}, 1.234),
        ("time;event\n1,234;1", {"decimal": "."}, 1234),
        ("time\tevent\n1.234\t1\n0.783\t1", {}, 1.234),
        ("time,event\n1.234,1", {}, 1.234),
        ("time\n12,5", {"decimal": ","}, 12.5),
        ("Failure time\n5", {}, 5),
        ("time,n\n5,3", {"ignore": "n"}, 5),
        ("hours,cycles\n5,8", {"time": "Cycles", "ignore": "hours"}, 8),
        ("serial number,time,batch\n1,5,A\n2,6,B\n3,7,C", {}, 5),
        ("время\n5".encode("cp1251"), {"time": "время", "encoding": "cp1251"}, 5),
        (workbook(a=[["time"], [5]], b=[["time"], [7]]), {"sheet": "B"}, 7),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_settles_a_doubt(text, options, time):
    data = read(text, **options)
    assert (data.time[0], data.count[0], data.event[0]) == (time, 1, 1)


def test_unread_columns_that_may_matter_give_a_warning():
    with pytest.warns(UserWarning, match="'temp' looks like a stress") as caught:
        assert read(CLEAN).stress is None
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="'Zustand' could be a status"):
        read("time,Zustand\n5,Ausfall\n6,Ausfall\n7,läuft")


def test_intervals_without_a_status():
    data = read("lower,upper\n0,24\n30,30\n48,inf")
    assert data.event.tolist() == [1, 1, 0]
    np.testing.assert_array_equal(data.upper, [24, np.nan, np.nan])


def test_stress_is_columns_a_level_or_a_profile():
    text, steps = "time,volts,temp\n5,35,85\n7,40,5", aj.Steps([6], [1, 2])
    assert read(text, stress=["temp", "volts"]).stress.tolist() == [[85, 35], [5, 40]]
    assert read(text, stress=85, ignore=["volts", "temp"]).stress == 85
    assert read(text, stress=steps, ignore=["volts", "temp"]).stress == steps


@pytest.mark.parametrize("stress", [None, 80, [1, 2, 2], (35, 85), aj.Ramp(1, 2)])
def test_the_frame_of_data_reads_back(stress):
    data = aj.Data([5, 7, 0], [1, 0, 1], upper=[None, None, 3], count=[1, 8, 2], stress=stress)
    pd.testing.assert_frame_equal(aj.read_data(data.to_frame()).to_frame(), data.to_frame())


def test_a_frames_rows_go_by_label():
    with pytest.raises(aj.InputError, match=r"Row 'b', column 'time' is -1\.0"):
        aj.read_data(pd.DataFrame({"time": [5.0, -1.0]}, ["a", "b"]))
    with pytest.raises(aj.InputError, match="Row 1, column 'time' is blank"):
        aj.read_data(pl.DataFrame({"time": [5.0, None]}))
    for durations in (pd.to_timedelta([5], "h"), pd.to_timedelta([5], "h").as_unit("ns")):
        with pytest.raises(aj.InputError, match="duration"):
            aj.read_data(pd.DataFrame({"time": durations}))


def test_a_path_and_a_plan():
    expected = aj.datasets.motorettes()
    path = files("alt_jax.datasets") / "motorettes.csv"
    data = aj.read_data(path, stress="celsius", plan=expected.plan)
    pd.testing.assert_frame_equal(data.to_frame(), expected.to_frame())
    assert data.plan == expected.plan


def test_sources_that_cannot_be_read(tmp_path, monkeypatch):
    for source in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(aj.InputError, match="Cannot read"):
            aj.read_data(source)
    with pytest.raises(aj.InputError, match="not a list"):
        aj.read_data([5, 7])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(aj.InputError, match=r"alt-jax\[excel\]"):
        read(SAVED["workbook"])


def test_a_workbook_that_understates_its_range_loses_no_row():
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(a=[NAMES, *ROWS]))) as old:
        assert b"A1:D4" in old.read("xl/worksheets/sheet1.xml")
        with zipfile.ZipFile(file, "w") as new:
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b"A1:D4", b"A1:D2"))
    assert_clean(read(file.getvalue(), stress="temp"))


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        (form, unit)
        for form in ("clean", "workbook")
        for unit in ("bytes", "rows", "columns", "cells")
    ]
    + [("workbook", "bytes when unzipped")],
)
def test_limits(form, unit, monkeypatch):
    monkeypatch.setitem(LIMITS, unit, 3)
    with pytest.raises(aj.InputError, match=f"more than 3 {unit},"):
        read(SAVED[form], stress="temp")


def test_a_long_file_reads_exactly():
    times = np.random.default_rng(0).lognormal(0, 8, 20_000)
    text = "time;event\n" + "".join(f"{time!r};F\n" for time in times.tolist())
    np.testing.assert_array_equal(read(text.replace(".", ",")).time, times)


@pytest.mark.parametrize("codes", [{0: "failed"}, {1: "censored"}])
def test_reversing_one_flag_needs_the_other_too(codes):
    text = "time,status\n1,0\n2,1\n"
    with pytest.raises(aj.InputError, match="give this one's too"):
        aj.read_data(io.StringIO(text), codes=codes)
    data = aj.read_data(io.StringIO(text), codes={0: "failed", 1: "censored"})
    assert data.event.tolist() == [1, 0]
