"""Values printed in the gamma thesis. Its "Approx." is `wald` and its "Boot" is `normal`."""

from benchmarks.papers.study import PrintedCell, PrintedTable

ESTIMATES = PrintedTable(
    "Gamma",
    ("bias", "mse", "wald", "normal"),
    (
        PrintedCell(
            "2.2",
            "gamma-2",
            "n=40 r=30 change=2",
            {
                "shape": "0.7201 4.6054 94.6 94.0",
                "scale_1": "1.1813 34.7807 82.1 92.4",
                "scale_2": "-0.0569 0.3582 98.4 93.8",
            },
        ),
        PrintedCell(
            "2.2",
            "gamma-2",
            "n=40 r=30 change=4",
            {
                "shape": "0.2541 0.6796 99.6 95.3",
                "scale_1": "0.1204 2.3709 92.9 94.5",
                "scale_2": "-0.0026 0.2896 99.8 95.5",
            },
        ),
        PrintedCell(
            "3.4",
            "gamma-3",
            "n=100 change=4 stop=6",
            {
                "shape": "0.0873 0.2058 99.3 95.1",
                "scale_1": "0.0985 0.8693 94.6 95.1",
                "scale_2": "0.0357 0.1281 99.5 96.4",
            },
        ),
        PrintedCell(
            "4.4",
            "gamma-4",
            "n=100 scheme=B change=4",
            {
                "shape": "0.0737 0.2001 95.2 94.9",
                "scale_1": "0.1481 1.0298 93.1 93.9",
                "scale_2": "-0.0070 0.0798 98.8 98.6",
            },
        ),
        PrintedCell(
            "5.4",
            "gamma-5",
            "n=100 change=4 stop=6",
            {
                "shape": "0.0746 0.1757 99.7 94.5",
                "scale_1": "0.0755 0.7123 92.9 80.2",
                "scale_2": "-0.1753 0.1119 99.9 98.3",
            },
        ),
        PrintedCell(
            "6.2",
            "gamma-6",
            "n=150 r=100 change=5,7",
            {
                "shape": "0.0837 0.1777 100 95.3",
                "scale_1": "0.1228 2.1528 98.6 95.4",
                "scale_2": "0.0491 0.3187 99.9 94.1",
                "scale_3": "-0.0169 0.1901 100 96.3",
            },
        ),
        PrintedCell(
            "6.9",
            "gamma-6-loglinear",
            "n=150 r=100 change=5,7",
            {
                "shape": "0.0905 0.2432 96.1 95.2",
                "a": "-0.0243 0.2826 99.9 96.7",
                "b": "-0.0033 0.0420 100 95.2",
            },
        ),
        PrintedCell(
            "7.2",
            "gamma-7",
            "n=150 change=5,7 stop=10",
            {
                "shape": "0.0888 0.1670 95.7 93.4",
                "scale_1": "0.0511 1.8297 99.4 93.4",
                "scale_2": "0.0279 0.2930 100 95.3",
                "scale_3": "0.0019 0.0703 98.5 98.5",
            },
        ),
        PrintedCell(
            "7.9",
            "gamma-7-loglinear",
            "n=150 change=6,7 stop=8",
            {
                "shape": "0.0953 0.1939 97.3 94.8",
                "a": "-0.0299 0.2484 95.2 97",
                "b": "-0.0044 0.0309 94.2 96",
            },
        ),
        PrintedCell(
            "7.9",
            "gamma-7-loglinear",
            "n=150 change=4,5 stop=9",
            {
                "shape": "-0.1421 0.2265 94.2 90.6",
                "a": "0.2921 0.6102 80 93.3",
                "b": "0.0729 0.0687 78.1 95.5",
            },
        ),
    ),
)

SHARES = PrintedTable(
    "Gamma: share of failures in each step",
    ("share",),
    (
        PrintedCell("2.1", "gamma-2", "n=40 r=30 change=4", {"1": "58.32", "2": "41.68"}),
        PrintedCell("3.3", "gamma-3", "n=100 change=4 stop=6", {"1": "57.66", "2": "42.34"}),
        PrintedCell("4.3", "gamma-4", "n=100 scheme=B change=4", {"1": "43.28", "2": "56.72"}),
        PrintedCell("5.3", "gamma-5", "n=100 change=4 stop=6", {"1": "57.84", "2": "42.16"}),
        PrintedCell(
            "6.1", "gamma-6", "n=150 r=100 change=5,7", {"1": "45.97", "2": "36.77", "3": "17.25"}
        ),
        PrintedCell(
            "6.8",
            "gamma-6-loglinear",
            "n=150 r=100 change=5,7",
            {"1": "22.30", "2": "39.80", "3": "37.90"},
        ),
        PrintedCell(
            "7.1", "gamma-7", "n=150 change=5,7 stop=10", {"1": "34.98", "2": "27.88", "3": "37.14"}
        ),
        PrintedCell(
            "7.8",
            "gamma-7-loglinear",
            "n=150 change=6,7 stop=8",
            {"1": "21.70", "2": "14.89", "3": "63.41"},
        ),
    ),
)
