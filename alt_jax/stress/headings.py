"""Warn where a column's heading contradicts the law of stress that takes it."""

import re
import warnings
from collections.abc import Sequence

from alt_jax.stress.columns import Columns
from alt_jax.stress.labels import unit_of
from alt_jax.stress.links import (
    Arrhenius,
    Black,
    FrequencyPower,
    InversePower,
    Law,
    Link,
    LogLinear,
    NorrisLandzberg,
    Peck,
    laws_in,
)

_TEMPERATURE, _RANGE, _HUMIDITY = "a temperature", "a range of temperature", "a humidity"
# The words of a heading, and then the units, that show what a column holds.
_QUANTITIES = {
    _TEMPERATURE: (r"temp|temperature|celsius|kelvin|fahrenheit", r"°[CFK]|K"),
    _HUMIDITY: (r"humidity|rh", r"% ?(RH|rh)|RH"),
    "a voltage": (r"volts?|voltage|kilovolts", r"[kmM]?V(dc|ac|DC|AC)?(/[cmµ]?m)?"),
    "a current": (r"current|amps|amperes", r"[kmMµμu]?A(/[cm]?m[²2])?"),
    "a load": (r"load|force|pressure|torque|strain", r"[kMG]?Pa|[kp]si|bar|k?N|N/mm[²2]"),
    "a frequency": (r"frequency|speed", r"[kMG]?Hz|rpm"),
}
_SCALES = {"°C": "C", "°F": "F", "K": "K", "°K": "K"}


def laws_by_column(links: Link | Sequence[Link], columns: Columns) -> list[tuple[Link, Law, str]]:
    """Return (link, law, heading) for each named column, or [] if laws and columns do not pair."""
    pairs = [
        (x, law) for x in ([links] if isinstance(links, Link) else links) for law in laws_in(x)
    ]
    if isinstance(links, LogLinear):  # it serves any number of stresses
        pairs *= len(columns.names)
    if len(pairs) != len(columns.names):
        return []
    return [(*pair, heading) for pair, heading in zip(pairs, columns.names, strict=True)]


def warn_of_contradictions(links: Link | Sequence[Link], columns: Columns) -> None:
    for link, law, heading in laws_by_column(links, columns):
        if conflict := _contradiction(link, law, heading):
            order = " Laws take the columns in order." * (len(columns.names) > 1)
            warnings.warn(
                f"{link} takes the column {heading!r} {conflict}.{order} If the model is as you "
                "mean it, rename the column.",
                stacklevel=2,
            )


def _contradiction(link: Link, law: Law, heading: str) -> str:
    """Return the phrase that says how the heading contradicts the law, or ""."""
    quantity, scale = _quantity_in(heading), _SCALES.get(unit_of(heading))
    if isinstance(law, Arrhenius):
        if quantity == _TEMPERATURE and scale not in (None, law.unit):
            return f"in {law.unit!r}, but its heading says {scale!r}"
        wanted, fits = _TEMPERATURE, quantity == _TEMPERATURE
    elif isinstance(link, Peck):
        wanted, fits = _HUMIDITY, quantity == _HUMIDITY
    elif isinstance(link, NorrisLandzberg):
        wanted = "a frequency" if isinstance(law, FrequencyPower) else _RANGE
        is_peak = re.search("peak|max", heading, re.IGNORECASE)
        fits = quantity == wanted or (wanted == _RANGE and quantity == _TEMPERATURE and not is_peak)
    elif isinstance(link, Black):
        wanted, fits = "a current", quantity not in (_TEMPERATURE, _RANGE, _HUMIDITY)
    elif isinstance(law, InversePower) and quantity == _TEMPERATURE and scale in ("C", "F"):
        return "to a power, which means nothing for a temperature whose zero is arbitrary"
    else:
        return ""
    return "" if fits or not quantity else f"as {wanted}, but its heading says it is {quantity}"


def _quantity_in(heading: str) -> str:
    """Return what a heading says that its column holds, or "" if it says nothing or two things."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    words, unit = re.findall(r"[^\W\d_]+", spaced.lower()), unit_of(heading)
    found = [name for name, (_, units) in _QUANTITIES.items() if re.fullmatch(units, unit)] or [
        name
        for name, (known, _) in _QUANTITIES.items()
        if any(re.fullmatch(known, word) for word in words)
    ]
    if found == [_TEMPERATURE] and re.search(
        r"[δ∆]|\b(delta|range|swing|d ?t)", spaced.lower().replace("_", " ")
    ):
        return _RANGE
    return found[0] if len(found) == 1 else ""
