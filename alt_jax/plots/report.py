"""A whole analysis as one HTML page, which needs no other file and runs no script."""

import base64
import functools
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from html import escape
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from alt_jax import plots
from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.inference.intervals.methods import CALIBRATED
from alt_jax.life.model import causes_of
from alt_jax.life.observed.data import stresses_of
from alt_jax.plots.outcomes import outcomes_by_stress
from alt_jax.plots.wording import labels_of, profile_label
from alt_jax.results.bounds import NoMaximum
from alt_jax.results.fit import Fit
from alt_jax.results.posterior import Posterior
from alt_jax.results.summary import Summary
from alt_jax.stress.labels import printable
from alt_jax.stress.profiles import as_profile

Picture = tuple[str, str, Callable[..., Any]]  # a name, a caption, and a function to draw it

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2rem; border-bottom: 1px solid #bbb; break-after: avoid }
section { overflow-x: auto }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e4e4e4; text-align: right;
         vertical-align: top }
th:first-child { text-align: left }
thead { background: #f2f2f2 }
p { max-width: 50rem }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(30rem, 100%), 1fr));
         gap: 1.5rem }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
figcaption { font-size: .9em; color: #444 }
"""
_RANKING = {
    "parameters": "Parameters",
    "log_likelihood": "Log-likelihood",
    "aic": "AIC",
    "delta_aic": "AIC less the best",
    "bic": "BIC",
}


def report_page(
    result: Fit | Posterior | NoMaximum,
    summary: Summary,
    *,
    title: str,
    checks: Mapping[str, Evidence | str],
    ranking: pd.DataFrame | None,
    use: Any,
    bounds: Mapping[str, Any],
) -> str:
    """Return the HTML of the report on a fit or a posterior.

    `checks` has each test, or the reason why it could not be run. `ranking` is a table such as
    `compare` gives. `use` is the level to draw, and `bounds` has the method and level of intervals.
    """
    counts = outcomes_by_stress(result.model, result.data)
    sections = {
        "Data": _table("Stress", counts.map("{:,}".format)),
        "Estimates and bounds": _use(result, use) + summary._repr_html_(),
        "Checks": _checks(checks) if checks else "",
        "Distributions": "" if ranking is None else _ranking(ranking),
    }
    if not isinstance(result, NoMaximum):
        sections["Plots"] = _plots(result, _pictures(result, summary, use, bounds))
    return _page(f"Life test: {printable(title)}", sections)


def degradation_page(
    fit: Fit, summary: Summary, *, title: str, ranking: pd.DataFrame | None, use: Any, level: float
) -> str:
    """Return the HTML of the report on a degradation test, with arguments as in `report_page`."""
    pictures: list[Picture] = [
        ("Readings", "Thick lines are the usual path at each stress, as fitted.", plots.paths),
        (
            "Life",
            "The time by which each fraction meets the limit. The band joins profile intervals.",
            functools.partial(plots.probability, use=use, level=level),
        ),
        ("Residuals", "If the model is right, they show no trend and no funnel.", plots.residuals),
    ]
    sections = {
        "Estimates and bounds": summary._repr_html_(),
        "Processes": "" if ranking is None else _ranking(ranking, "Process"),
        "Plots": _plots(fit, pictures),
    }
    return _page(f"Degradation test: {printable(title)}", sections)


def _page(title: str, sections: Mapping[str, str]) -> str:
    body = "\n".join(
        f"<section><h2>{name}</h2>\n{part}</section>" for name, part in sections.items() if part
    )
    heading = escape(title)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{heading}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{heading}</h1>
{body}
</body>
</html>
"""


def _use(result: Fit | Posterior | NoMaximum, use: Any) -> str:
    """Return a paragraph that states the use condition, or nothing if there is none."""
    if use is None:
        return ""
    where = profile_label(labels_of(result.model, result.data), as_profile(use, "use"))
    return _paragraphs([f"Targets are at the use condition: {where}."])


def _table(corner: str, cells: pd.DataFrame) -> str:
    def row(name: object, values: Iterable[str], tag: str) -> str:
        rest = "".join(f"<{tag}>{escape(value)}</{tag}>" for value in values)
        return f"<tr><th>{escape(str(name))}</th>{rest}</tr>\n"

    body = "".join(row(name, values, "td") for name, values in cells.iterrows())
    return f"<table><thead>{row(corner, cells.columns, 'th')}</thead><tbody>{body}</tbody></table>"


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>\n" for text in texts)


def _checks(checks: Mapping[str, Evidence | str]) -> str:
    """Return the HTML table of the model checks, with their notes."""
    rows, notes = {}, []
    for name, found in checks.items():
        if isinstance(found, str):
            notes.append(f"No test of {name}: {found}")
        else:
            df = "-" if found.df is None else str(found.df)
            rows[found.test] = f"{found.statistic:.4g}", df, f"{found.p_value:.3g}"
            notes += [f"{name.capitalize()}: {note}" for note in found.notes]
    if not rows:
        return _paragraphs(notes)
    table = pd.DataFrame.from_dict(rows, "index", columns=["Statistic", "df", "p"])
    lead = _paragraphs(["A small p speaks against the model."])
    return lead + _table("Test", table) + _paragraphs(notes)


def _ranking(ranking: pd.DataFrame, corner: str = "Distribution") -> str:
    """Return the HTML table of distributions by AIC, with a note on each that has no fit."""
    fitted = ranking.aic.notna()
    cells = ranking.loc[fitted, list(_RANKING)].map("{:.3f}".format)
    cells["parameters"] = ranking.parameters[fitted].astype(str)
    lead = _paragraphs(["Best first by AIC, with no parameter fixed and no prior."])
    failed = (f"{name}: no fit. {status}" for name, status in ranking.status[~fitted].items())
    return lead + _table(corner, cells.rename(columns=_RANKING)) + _paragraphs(failed)


def _pictures(
    result: Fit | Posterior, summary: Summary, use: Any, bounds: Mapping[str, Any]
) -> Iterator[Picture]:
    """Yield the name, caption and drawing function of each plot that suits the result."""
    # A calibrated band would need a bootstrap at each point. The caption names the method used.
    method = "profile" if bounds["method"] == CALIBRATED else bounds["method"]
    band = {"method": method, "level": bounds["level"]}
    if isinstance(result, Posterior):
        for name in summary.parameters.index.difference(list(result.fixed), sort=False):
            draw = functools.partial(plots.posterior, target=name, **band)
            yield f"Posterior of {name}", "Compare it with the prior.", draw
        return
    yield (
        "Probability plot",
        "Lines are the fit. If the model is right, each set of points follows its line."
        + ("" if use is None else f" The band joins {method} intervals."),
        functools.partial(plots.probability, use=use, **band),
    )
    table = stresses_of(result.data).table
    # At one stress, the plot of the whole unit has each cause's points already.
    for cause in causes_of(result.model) if len(table.starts) > 1 else ():
        yield (
            f"Probability plot of cause {printable(cause)}",
            "As if no other cause acted: their failures count as censored.",
            functools.partial(plots.probability, use=use, cause=cause, **band),
        )
    labels = labels_of(result.model, result.data)
    for column in range(0 if result.data.stress is None else len(labels.units)):
        moved = " Where other stresses are held, times are moved to their equivalents there."
        yield (
            f"Life against {labels.axis(column)}",
            f"The band joins {method} intervals. A number counts the units piled up at a point."
            + (moved if labels.units[1:] else ""),
            functools.partial(plots.life_stress, use=use, column=column, **band),
        )
    yield "Survival", "If the model is right, the steps follow the dashed fit.", plots.survival
    yield "Residuals", "If the model is right, the points follow the diagonal.", plots.residuals


def _plots(result: Fit | Posterior, pictures: Iterable[Picture]) -> str:
    """Return the plots as HTML figures, and the reason for each that could not be drawn."""
    figures, refusals = [], []
    for name, advice, draw in pictures:
        try:
            source, cautions = _image(functools.partial(draw, result))
        except (InputError, EstimationError) as error:
            refusals.append(f"{name} is not drawn. {error}")
            continue
        caption = f"<b>{escape(name)}.</b> {escape(' '.join([advice, *cautions]))}"
        image = f'<img alt="{escape(name)}" src="{source}">'
        figures.append(f"<figure>{image}<figcaption>{caption}</figcaption></figure>\n")
    return f'<div class="plots">{"".join(figures)}</div>{_paragraphs(refusals)}'


def _image(draw: Callable[..., Any]) -> tuple[str, list[str]]:
    """Draw a plot, and return it as an SVG data URL with the warnings that a reader should see."""
    figure, file = Figure(layout="constrained"), io.BytesIO()  # pyplot may look for a display
    # The browser renders the text, since it has the fonts of the user's language.
    settings: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(ax=figure.subplots())
        figure.savefig(file, format="svg", metadata={"Date": None})
    cautions = dict.fromkeys(str(x.message) for x in caught if x.category is UserWarning)
    return f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}", list(cautions)
