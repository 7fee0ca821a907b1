"""The page of `alt-jax fit --report`."""

import base64
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from alt_jax.cli import main
from alt_jax.cli.report import answers

MARKUP, MATHS, HIDDEN = "<b>x</b>", r"$5 \frac$", '_"><script>y'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.headings = re.findall("<h2>(.*?)</h2>", text)
        self.paragraphs = re.findall("<p[^>]*>(.*?)</p>", text)
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rows = {MATHS: [1, 2, 6, 3, 4], "status": [1, 1, 0, 1, 1], "count": [1, 2, 1200, 1, 1]}
    pd.DataFrame(rows | {MARKUP: [MATHS] * 3 + [HIDDEN] * 2}).to_csv(folder / "a.csv", index=False)
    words = ["--time", MATHS, "--stress", MARKUP, "--use", HIDDEN, "--time-unit", "days"]
    words += shlex.split("--distribution exponential --method wald-log --side lower --resamples 99")
    assert main(["fit", str(folder / "a.csv"), *words, "--report", str(folder / "a.html")]) == 0
    return Page((folder / "a.html").read_text(encoding="utf-8"))


def test_the_answer_comes_first_with_its_unit_and_the_command_last(page):
    order = ["Answer", "What could undo it", "Model", "Plots", "Checks", "Data", "Notes"]
    assert page.headings == [x for x in order if x in page.headings] + ["Made with"]
    # B10 is −3.5·ln 0.9 = 0.3688, and its bound 0.3688·exp(−1.645/√2) = 0.1152.
    answer = f"the B10 life (by which 10% fail) at {HIDDEN} is at least 0.115 days."
    assert f"With 95% confidence, {answer} The estimate is 0.369 days." in page.texts
    assert "B10" in page.paragraphs[0] and "--time-unit" in page.paragraphs[-1]


@pytest.mark.parametrize("words", [*answers._GRAVE, *answers._SERIOUS])
def test_the_words_by_which_a_doubt_is_known_are_still_in_a_note(words):
    sources = (x for x in Path(answers.__file__).parents[2].rglob("*.py") if "cli" not in x.parts)
    assert any(
        re.search(f'(yield|return|^) *f?"[^"].*{words}', x.read_text("utf-8"), re.M)
        for x in sources
    )


def test_the_page_has_the_tally_and_the_estimates(page):
    cells = "|".join(page.texts)
    assert f"{MATHS}|1,203|3|1,200|" in cells
    assert "All units|1,205|5|1,200|" in cells
    assert "scale 1|2,400|" in cells  # (1 + 2·2 + 6·1200)/3


def test_no_python_shows_and_nothing_stands_twice(page):
    assert len(set(page.paragraphs)) == len(page.paragraphs)
    assert not re.search(r"\b(inf|nan|None)\b|\w\(\)|\w_\w", " ".join(page.paragraphs[:-2]))


def test_the_page_stands_alone_and_text_stays_text(page):
    assert not page.tags & {"script", "link"}
    assert "x" not in page.texts
    prefix = "data:image/svg+xml;base64,"
    assert [address[: len(prefix)] for address in page.addresses] == [prefix] * 4
    pictures = (ElementTree.fromstring(base64.b64decode(x[len(prefix) :])) for x in page.addresses)
    probability, life, survival, residuals = (set(map(str.strip, x.itertext())) for x in pictures)
    assert {MATHS, HIDDEN} <= probability & life & survival & residuals
    assert MARKUP in life and f"{MATHS} (days)" in probability & life & survival
