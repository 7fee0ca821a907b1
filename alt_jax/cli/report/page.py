"""The report as one HTML page, which needs no other file and runs no script."""

import base64
import io
import warnings
from collections.abc import Iterable
from html import escape
from typing import Any

import matplotlib

from alt_jax.cli.report import content, english
from alt_jax.cli.report.analysis import Analysis
from alt_jax.cli.report.pictures import Picture, pictures
from alt_jax.cli.wording import as_flags
from alt_jax.errors import EstimationError, InputError
from alt_jax.plots.style import detached_axes
from alt_jax.stress.labels import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6em }
h2 { font-size: 1.2em; margin-top: 1.8rem; border-bottom: 1px solid #bbb; break-after: avoid }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums;
        break-inside: avoid }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e4e4e4; text-align: right;
         vertical-align: top }
th:first-child { text-align: left }
tbody th { font-weight: normal }
thead { background: #f2f2f2 }
p { max-width: 50rem; margin: .5rem 0 }
.answer { font-size: 1.15em; font-weight: 600 }
.doubt { border-left: 4px solid #D55E00; padding-left: .7rem }
.equation { font: 1.15em serif; margin-left: 2rem }
.command { font: .9em monospace }
.command span { display: inline-block; max-width: 100% }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr));
         gap: 1.5rem }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
figcaption { font-size: .9em; color: #444 }
@media screen { section { overflow-x: auto } }
@media print { body { font-size: 10pt; margin: 0 } .plots { grid-template-columns: 1fr 1fr } }
"""


def page(found: Analysis) -> str:
    parts = {
        name: "".join(map(_block, blocks))
        for name, blocks in content.sections(found, for_a_customer=True).items()
    } | {"Plots": _plots(found, pictures(found))}
    body = "\n".join(f"<section><h2>{k}</h2>\n{x}</section>" for k, x in parts.items() if x)
    kind = "Degradation" if found.is_degradation else "Life"
    heading = escape(f"{kind} test: {printable(found.given.file.name)}")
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


def _block(block: content.Block) -> str:
    if isinstance(block, content.Text):
        style = block.style and f' class="{block.style}"'
        words = escape(block.words)
        if block.style == "command":  # a browser would break the line after a flag's hyphen
            words = " ".join(f"<span>{word}</span>" for word in words.split(" "))
        return f"<p{style}>{words}</p>\n"

    def row(name: object, values: Iterable[Any], tag: str) -> str:
        rest = "".join(f"<{tag}>{escape(value)}</{tag}>" for value in values)
        return f"<tr><th>{escape(str(name))}</th>{rest}</tr>\n"

    body = "".join(row(name, values, "td") for name, values in block.iterrows())
    return (
        f"<table><thead>{row(block.index.name, block, 'th')}</thead><tbody>{body}</tbody></table>"
    )


def _plots(found: Analysis, each: Iterable[Picture]) -> str:
    """Return the plots as HTML figures, and the reason for each that could not be drawn."""

    def reworded(message: str) -> str:
        return english.in_words(as_flags(message, found.is_degradation))

    figures, refusals = [], []
    for picture in each:
        try:
            source, cautions = _image(picture)
        except (InputError, EstimationError) as error:
            refusals.append(content.Text(f"{picture.title} is not drawn. {reworded(str(error))}"))
            continue
        words = escape(" ".join([picture.caption, *map(reworded, cautions)]))
        caption = f"<b>{escape(english.capital(picture.title))}.</b> {words}"
        image = f'<img alt="{escape(picture.title)}" src="{source}">'
        figures.append(f"<figure>{image}<figcaption>{caption}</figcaption></figure>\n")
    grid = f'<div class="plots">{"".join(figures)}</div>' * bool(figures)
    return grid + "".join(map(_block, refusals))


def _image(picture: Picture) -> tuple[str, list[str]]:
    """Draw a plot, and return it as an SVG data URL with the warnings that a reader should see."""
    # The browser renders the text, since it has the fonts of the user's language.
    settings: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure, ax = detached_axes((5.6, 4.0))
        picture.draw(ax=ax)
        figure.savefig(file := io.BytesIO(), format="svg", metadata={"Date": None})
    cautions = dict.fromkeys(str(x.message) for x in caught if x.category is UserWarning)
    return f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}", list(cautions)
