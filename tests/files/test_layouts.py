"""The layouts of other programs and of textbooks, and the columns that a reading leaves out."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import alt_jax as aj
from alt_jax.cli.wording import as_flags

INF = np.inf
R_INTERVAL = {0: "censored", 1: "failed", 2: "left", 3: "interval"}
# Each unit's life lies between the first two numbers. The third is how many such units there are.
EVERY_KIND = [(0, 10, 1), (20, 20, 1), (30, 40, 1), (50, INF, 1)]
MINITAB = [(0, 100, 20), (100, 200, 10), (500, INF, 190)]
ONE_OF_EACH = [(10, 10, 1), (20, INF, 1)]
INSPECTED = [(4, INF, 39), (0, 10, 1), (10, INF, 52), (0, 14, 1), (14, INF, 32)]


def read(text, **options):
    return aj.read_data(io.StringIO(text.replace(" / ", "\n")), **options)


def lives(data):
    upper = np.where(data.event, np.fmax(data.time, data.upper), INF)
    return list(zip(data.time.tolist(), upper.tolist(), data.count.tolist(), strict=True))


def named(value):
    return value if isinstance(value, str) else ""


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        # statuses that say how a unit was censored
        ("Hours,Event / 10,Failed / 20,Right", {}, ONE_OF_EACH),
        ("Hours,Event / 10,Left / 20,Right", {}, [(0, 10, 1), (20, INF, 1)]),
        ("Lower,Upper,Event / 10,10,Left / 0,10,Left / ,10,Left / 10,,Left", {}, [(0, 10, 1)] * 4),
        (
            "HoursL,HoursU,Status / "
            "10,10,Left-censored / 20,20,Exact / 30,40,Interval / 50,50,Right",
            {},
            EVERY_KIND,
        ),
        ("time,x / 10,1 / 20,0", {"event": "x", "codes": {1: "left", 0: "failed"}}, EVERY_KIND[:2]),
        ("Months,Censor / 10,F / 20,C", {}, ONE_OF_EACH),
        # R
        ("time,status / 10,2 / 20,1", {"codes": {2: "failed", 1: "censored"}}, ONE_OF_EACH),
        *(
            (
                f"time,time2,event / 10,{x},2 / 20,{x},1 / 30,40,3 / 50,{x},0",
                {"upper": "time2", "codes": R_INTERVAL},
                EVERY_KIND,
            )
            for x in ("NA", 1)
        ),
        ('"","left","right" / "1",NA,10 / "2",20,20 / "3",30,40 / "4",50,NA', {}, EVERY_KIND),
        ("time1,time2 / -Inf,10 / 20,20 / 30,40 / 50,Inf", {}, EVERY_KIND),
        # open ends, as in Minitab and JMP
        *(
            (f"Start,End,Freq / {x},100,20 / 100,200,10 / 500,{x},190", {}, MINITAB)
            for x in ("*", "", ".", "NA")
        ),
        ("C1;C2;C3 / Start Time;End Time;Count / ;100;20 / 100;200;10 / 500;;190", {}, MINITAB),
        ("Lower,Upper / 30,40 / 50,", {}, EVERY_KIND[2:]),
        ("a,b / ,10 / 20,20 / 30,40 / 50,", {"time": "a", "upper": "b"}, EVERY_KIND),
        ("Start,End / 30,40", {"time": "Start", "upper": "End"}, [(30, 40, 1)]),
        # Weibull++
        ("State F or S,Time to F or S,Subset ID / F,10, / S,20,", {}, ONE_OF_EACH),
        (
            "Number in State,Last Inspected,State F or S,State End Time / "
            "20,0,F,100 / 10,100,F,200 / 190,500,S,500",
            {},
            MINITAB,
        ),
        # one inspection for each unit
        ("Hours,Tested,Failed / 4,39,0 / 10,53,1 / 14,33,1", {}, INSPECTED),
        ("Hours,No. inspected,# Failures / 4,39,0 / 10,53,1 / 14,33,1", {}, INSPECTED),
        ("Hours,Tested,Failed,Survived / 4,39,0,39 / 10,53,1,52 / 14,33,1,32", {}, INSPECTED),
        ("t,n,r / 4,39,0 / 10,53,1 / 14,33,1", {"tested": "n", "event": "r"}, INSPECTED),
        ("t,n,ok / 4,39,39 / 10,53,52 / 14,33,32", {"tested": "n", "censored": "ok"}, INSPECTED),
        ("t,Tested,Failed / 4,9,9 / 8,0,0", {"tested": "Tested"}, [(0, 4, 9)]),
        # the remedies that a warning offers
        ("time,nrep / 1,40 / 2,25 / 3,7", {"count": "nrep"}, [(1, 1, 40), (2, 2, 25), (3, 3, 7)]),
        (
            "Time,Failure Cause / 275,Wearout / 13,Surge / 300,",
            {
                "event": "Failure Cause",
                "codes": {"Wearout": "failed", "Surge": "failed", "": "censored"},
            },
            [(275, 275, 1), (13, 13, 1), (300, INF, 1)],
        ),
        # separators to spare
        ("Hours,Status / 10,F / 20,S,", {}, ONE_OF_EACH),
        ("Hours,Status / 10,1,, / 20,0", {}, ONE_OF_EACH),
        ("Hours\t\tStatus / 10\t\t\tF / 20.000000\tS", {}, ONE_OF_EACH),
        ("Status\tHours / F\t\t10 /  / Suspended\t20\t", {}, ONE_OF_EACH),
        ("time\tupper\tstatus / 10\t\tF / 20\t\tS", {}, ONE_OF_EACH),
        ("time\t\tupper\tstatus\tnote / 10\t\t\tF\t / 20\t\t\tS\t", {}, ONE_OF_EACH),
        ("time\tstatus\tupper\t / 10\tF\t\tx1 / 20\tS\t\tx2", {}, ONE_OF_EACH),
        # what the customary names must leave alone
        ("Hours,Tested,Failed / 10,yes,1 / 20,yes,0", {}, ONE_OF_EACH),
        ("Hours,Tested,Failed / 10,5,1", {"count": "Tested"}, [(10, 10, 5)]),
        ("Start,End,By / 9,17 / time,status,note / 10,F, / 20,S,", {}, ONE_OF_EACH),
        ("time,upper,event / 30,40,Left", {"codes": {"Left": "failed"}}, [(30, 40, 1)]),
    ],
    ids=named,
)
def test_layouts(text, options, expected):
    assert lives(read(text, **options)) == expected


def test_inspected_units_keep_their_stress():
    text = "Hours,Tested,Failed,Temp / 4,39,0,80 / 10,53,1,90 / 14,33,1,70"
    assert read(text, stress="Temp").stress.tolist() == [80, 90, 90, 70, 70]
    assert read(text, stress=[8, 9, 7], ignore="Temp").stress.tolist() == [8, 9, 9, 7, 7]


def test_open_ends_in_a_frame():
    frame = pd.DataFrame(
        {"Start": [None, 100, 500], "End": [100, 200, None], "Freq": [20, 10, 190]}
    )
    assert lives(aj.read_data(frame)) == MINITAB


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,status / 5,2 / 8,1 / 9,2", {}, "'2': 'failed', '1': 'censored'.*'2': 'censored'"),
        ("time,status / 5,kaputt / 8,heil", {}, r"codes=\{'kaputt': \.\.\., 'heil': \.\.\.\}"),
        ("time,status / 5,0 / 6,1 / 7,3", {}, r"\{'0': \.\.\., '1': \.\.\., '3': \.\.\.\}"),
        ("time,status / 5,0 / 6,1 / 7,2", {}, "'2': 'failed'.* if .*causes.*'2': 'left'"),
        ("time,status / 5,F / 6,", {}, r"is blank.*codes=\{'': \.\.\.\}"),
        ("time / 5 / 120+", {}, "if it marks censoring, keep that"),
        ("time,status / 5,Interval", {}, "Row 2.*needs an upper end"),
        ("lower,upper,status / 5,8,Left", {}, "Row 2.*has two"),
        ("lower,upper,status / 5,8,Interval / 6,99,Failed", {}, "Row 3.*has two"),
        ("lower,upper,status / ,8,Right", {}, "Row 2, column 'lower' is blank"),
        ("time,status / 5,Left / -5,Left", {}, "Row 3.*negative"),
        ("Start,End / *,5 / *,*", {}, r"Row 3, column 'Start' is '\*'"),
        ("Start,End,Status / 100,500,F / 0,300,F", {}, "the time for which each unit was watched"),
        ("start,stop,event / 1,5,1 / 0,3,1", {"time": "stop"}, "or a truncation time"),
        ("Cycles,Frequency / 5,50 / 8,60", {}, "looks like a count"),
        ("Hours,N,Failed / 4,39,0 / 10,53,1", {}, "tested='N' if .*count='N'"),
        ("Hours,Tested,Failed / 4,50,2 / 10,48,1 / 14,45,3", {}, "the same units"),
        ("Hours,Tested,% Failed / 4,50,2 / 10,50,4", {}, "no known status"),
        ("Hours,Tested,Failed / 4,5,0 / 10,5,6", {}, "Row 3, column 'Failed' is '6'.*more than"),
        ("Hours,Tested,Failed / 4,5,1 / 10,9,", {}, "Row 3, column 'Failed' is blank"),
        ("Hours,Tested,Failed / 4,5,1 / -1,9,1", {}, "Row 3, column 'Hours'"),
        ("Hours,Tested,Failed,Survived / 4,5,1,3", {}, "says otherwise"),
        ("Hours,a / 4,5", {"tested": "a"}, "needs event="),
        ("time,status,lot / ,F,A / 5,F,B", {}, "Row 2, column 'time' is blank"),
        ("time,qty,note / 5,1,x / 12,5,1,", {}, "Row 3 has 4 cells"),
    ],
    ids=named,
)
def test_refusals(text, options, message):
    with pytest.raises(aj.InputError, match=message):
        read(text, **options)


def test_half_of_rs_coding_gives_a_warning():
    with pytest.warns(UserWarning, match="1 is a survivor") as caught:
        read("time,status / 5,2 / 8,1 / 9,2", codes={2: "failed"})
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", ["nrep", "Specimens", "# in Group", "Entry Age", "Größe"])
@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("time,{} / 1,40 / 2,25 / 3,7", "a count"),
        ("time,{} / 1,5 / 6,5 / 9,5", "a count"),
        ("time,qty,{} / 1,1,4 / 2,1,0 / 3,1,7", "a count"),
        ("Time,{} / 275,Wearout / 13,Surge / 300,", "a status or a cause"),
        ("Time,{} / 275,Wearout / 13,Surge / 300,0", "a status or a cause"),
        ("Time,{} / 275,Wearout / 13,Surge / 300,None", "a status or a cause"),
        ("Time,{} / 5,2 / 8,1 / 9,2", "a status or a cause"),
        ("Time,{} / 5,Left / 8,Right", "a status"),
        ("Time,Status,{} / 5,1,Left / 8,1,Exact / 9,0,Right", "a status"),
        ("Time,Status,{} / 5,1,yes / 8,1,no / 9,0,no", "a status"),
        ("Time,Status,{} / 5,F,Wear / 8,F,Surge / 9,S,", "a cause"),
        ("Time,Status,{} / 5,F,Wear / 8,F,Surge / 9,S,heil / 9,S,heil", "a cause"),
        ("Time,Status,Qty,{} / 5,F,1,1 / 8,F,1,2 / 9,S,4,0", "a cause"),
        ("Time,Status,{} / 5,F,Wear / 8,F,Surge / 9,F,Wear", "a cause"),
        ("Hours,Status,{} / 500,F,100 / 900,S,100 / 300,F,0", "a truncation time"),
        ("Hours;Qty;{} / 5;1;0,5 / 9;2; / 3;1;1,5", "a truncation time"),
        ("Hours,Qty,{} / 5,1,100 / 9,2,100", "a truncation time"),
    ],
)
def test_an_unused_column_is_judged_by_its_cells(text, doubt, name):
    with pytest.warns(UserWarning, match=f"'{name}' could be .*{doubt}") as caught:
        warned = read(text.format(name))
    assert len(caught) == 1
    assert lives(read(text.format(name), ignore=name)) == lives(warned)


@pytest.mark.parametrize(
    "text",
    [
        "id,time,status,note / 1,5,F,x1 / 2,7,S,x2 / 3,9,F,x3",
        "id,time / 13,5 / 11,6 / 16,7 / 12,8 / 15,9 / 14,30",
        "time,status,lot,ohm / 5,F,A,7.5 / 7,S,B,6.5 / 9,F,B,8.1 / 9,S,A,7",
        "time,status,d,ones,zeros,copy / 5,F,yes,1,0,5 / 0.5,S,no,1,0,0.5",
    ],
)
def test_other_columns_are_left_out_quietly(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read(text)
    assert not caught


def test_all_doubts_share_one_warning():
    text = "time,temp,x,x,y / 5,80,2,9,a / 7,90,8,3,b"
    with pytest.warns(UserWarning, match="'temp' looks like a stress") as caught:
        read(text)
    [message] = [str(warning.message) for warning in caught]
    assert message.endswith("ignore=['temp', 'x', 'y'].")
    assert as_flags(message).endswith("--ignore 'temp' 'x' 'y'.")
    assert as_flags("Give ignore=['a']. Or ignore=['b'].") == "Give --ignore 'a'. Or --ignore 'b'."
    assert len(read(text, ignore=["temp", "x", "y"])) == 2


def test_one_count_far_down_a_long_table_is_seen():
    frame = pd.DataFrame({"time": np.linspace(0.5, 9, 5000), "k": [1] * 4999 + [40]})
    with pytest.warns(UserWarning, match="'k' could be a count"):
        aj.read_data(frame)


def test_advice_is_spelled_for_the_command():
    with pytest.raises(aj.InputError) as error:
        read("time,status / 5,kaputt / 8,7")
    assert "--codes 'kaputt'=... '7'=..., where" in as_flags(str(error.value))
    assert as_flags(str(error.value)).endswith("--tested.")
