"""Time alt_jax beside its peers, and check that they reach the same maxima.

python -m benchmarks.speed [SECTION ...] [--repeats 5] [--write]
"""

import argparse

from benchmarks.speed import report
from benchmarks.speed.sections import SECTIONS

CHARTED = ("thesis_cell", "packages", "other_models")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"by default all of: {', '.join(SECTIONS)}")
    parser.add_argument("--repeats", type=int, default=5, help="a time is the median of this many")
    parser.add_argument("--write", action="store_true", help="update the manual and the README")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}")

    print(machine := report.machine())
    results = {}
    for name in options.sections or SECTIONS:
        results[name] = list(SECTIONS[name](options.repeats))
        print(f"\n{name}\n\n{report.table(results[name])}", flush=True)
        if options.write:
            report.write(name, report.table(results[name]))
        if options.write and name in CHARTED and results.keys() >= set(CHARTED):
            report.write("machine", machine)
            report.chart([row for charted in CHARTED for row in results[charted]])
    if options.write:
        report.write("headlines", report.headlines(), report.DOCS.parent / "README.md")


if __name__ == "__main__":
    main()
