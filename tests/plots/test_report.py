"""The page of `alt-jax fit --report`."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import alt_jax as aj
from alt_jax.plots.report import report_page

MARKUP, MATHS, HIDDEN = "<b>x</b>", r"$5 \frac$", '_"><script>y'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def page():
    stress = {MARKUP: [MATHS] * 3 + [HIDDEN] * 2}
    data = aj.Data(
        [1, 2, 6, 3, 4], [1, 1, 0, 1, 1], count=[1, 2, 1200, 1, 1], stress=stress, time_label=MATHS
    )
    fit, bounds = aj.fit(aj.Model(aj.Exponential()), data), {"method": "wald-log", "level": 0.9}
    shown = {"checks": {"link": f"Not with {MARKUP}."}, "ranking": None, "use": {MARKUP: HIDDEN}}
    return Page(report_page(fit, fit.summary(**bounds), title=MARKUP, bounds=bounds, **shown))


def test_the_page_has_the_tally_and_the_estimates(page):
    cells = "|".join(page.texts)
    assert f"{MATHS}|1,203|3|1,200|" in cells
    assert "All units|1,205|5|1,200|" in cells
    assert f"scale_1|{(1 + 2 * 2 + 6 * 1200) / 3:.6g}|" in cells
    assert f"Targets are at the use condition: {HIDDEN}." in page.texts
    assert f"No test of link: Not with {MARKUP}." in page.texts


def test_the_page_stands_alone_and_text_stays_text(page):
    assert not page.tags & {"script", "link"}
    assert page.texts.count(f"Life test: {MARKUP}") == 2
    assert "x" not in page.texts
    prefix = "data:image/svg+xml;base64,"
    assert [address[: len(prefix)] for address in page.addresses] == [prefix] * 4
    pictures = (ElementTree.fromstring(base64.b64decode(x[len(prefix) :])) for x in page.addresses)
    probability, life, survival, residuals = (set(map(str.strip, x.itertext())) for x in pictures)
    assert {MATHS, HIDDEN} <= probability & life & survival & residuals
    assert MARKUP in life
