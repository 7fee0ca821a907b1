"""Stresses in the user's terms, for messages, summaries and plots."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from alt_jax.stress.columns import Columns
from alt_jax.stress.links import Arrhenius, Link, laws_in
from alt_jax.stress.profiles import Cyclic, Profile, ProfileTable, Ramp, Steps

_MOST_STEPS_SHOWN, _MOST_CATEGORIES_SHOWN = 4, 8
_BRACKETED = re.compile(r"[(\[]([^()\[\]]{1,12})[)\]]$")
# Words that name a unit, in any case.
_WORDS = {
    "volt": "V", "volts": "V", "kilovolts": "kV", "kv": "kV", "amps": "A", "amperes": "A",
    "watts": "W", "celsius": "°C", "centigrade": "°C", "degc": "°C", "°c": "°C",
    "fahrenheit": "°F", "degf": "°F", "°f": "°F", "kelvin": "K", "degk": "K", "ksi": "ksi",
    "psi": "psi", "mpa": "MPa", "kpa": "kPa", "rpm": "rpm", "hz": "Hz", "%": "%", "%rh": "%RH",
    "percent": "%", "pct": "%",
}  # fmt: skip
# A letter is a unit only in a heading that says what is measured, as "temp_C" does.
_LETTERS = {
    ("temp", "c"): "°C", ("temp", "f"): "°F", ("temp", "k"): "K", ("volt", "v"): "V",
    ("curr", "a"): "A",
}  # fmt: skip


class Labels(NamedTuple):
    """The wording of a test's stresses. `units` has one for each stress, or "" if it is unknown."""

    columns: Columns
    units: tuple[str, ...]

    def level(self, level: np.ndarray) -> str:
        """Describe one row of a table's levels, as in "35 V, 85 °C, New"."""
        return ", ".join(self._value(k, value) for k, value in enumerate(level))

    def listed(self, levels: np.ndarray, most: int | None = None) -> str:
        """List levels for a sentence, each in brackets if it has several stresses."""
        shown = (self.level(x) if len(x) == 1 else f"({self.level(x)})" for x in levels[:most])
        return ", ".join([*shown, *(["…"] if most and len(levels) > most else [])])

    def profile(self, profile: Profile) -> str:
        """Describe a level or a profile as the user gives it, as in "35 V → 50 V"."""
        if isinstance(profile, Cyclic):
            return f"{self.profile(profile.profile)}, every {profile.period:g}"
        table = ProfileTable.of([profile]).in_terms_of(self.columns)
        if table.shares is not None:
            if len(table.shares) > _MOST_STEPS_SHOWN:
                return (
                    f"a mission of {len(table.shares):,} levels over {self.ranges(table.levels[0])}"
                )
            pairs = zip(table.levels[0], table.shares, strict=True)
            return " and ".join(f"{self.listed(x[None])} for {100 * y:.3g}%" for x, y in pairs)
        first, last = self.level(table.levels[0, 0]), self.level(table.levels[0, -1])
        if isinstance(profile, Ramp):
            return f"Ramp from {first} at {', '.join(f'{rate:g}' for rate in table.rates[0])}"
        if isinstance(profile, Steps) and table.starts.size > _MOST_STEPS_SHOWN:
            return f"{first} → … → {last}"
        return " → ".join(map(self.level, table.levels[0]))

    def course(self, profile: Profile) -> str:
        """Describe a profile with its change times, if few, as in "35 V until 5, then 50 V"."""
        if isinstance(profile, Cyclic):
            return f"{self.course(profile.profile)}, every {profile.period:g}"
        if not isinstance(profile, Steps):
            return self.profile(profile)
        if len(times := profile.change_times) >= _MOST_STEPS_SHOWN:
            return f"{self.profile(profile)}, in {len(times) + 1:,} steps"
        levels = ProfileTable.of([profile]).in_terms_of(self.columns).levels[0]
        ends = [*(f" until {time:.10g}" for time in times), ""]
        return ", then ".join(self.listed(levels[[k]]) + end for k, end in enumerate(ends))

    def ranges(self, levels: np.ndarray) -> str:
        """Describe the range of each stress, as in "35 V to 50 V; New, Old"."""
        return "; ".join(self._range(k, np.unique(values)) for k, values in enumerate(levels.T))

    def _range(self, stress: int, values: np.ndarray) -> str:
        if self.columns.names and self.columns.categories[stress]:
            shown = [self._value(stress, value) for value in values[:_MOST_CATEGORIES_SHOWN]]
            return ", ".join([*shown, *(["…"] if len(values) > len(shown) else [])])
        low, high = (float(f"{value:.6g}") for value in values[[0, -1]])
        if low == high:
            return self._value(stress, low)
        last = self._value(stress, high) if self.units[stress] else f"{high:.10g}"
        return f"{self._value(stress, low)} to {last}"

    def axis(self, stress: int) -> str:
        """Return a stress's axis label: its heading, with its unit if only the link knows it."""
        unit = self.units[stress]
        if self.columns.names:
            heading = self.columns.names[stress]
            known = unit_of(heading) or not unit
            return printable(heading) if known else f"{printable(heading)} ({unit})"
        if unit:
            return f"Temperature ({unit})"
        return "Stress" if len(self.units) == 1 else f"Stress {stress + 1}"

    def _value(self, stress: int, value: float) -> str:
        names, categories = self.columns
        if names and categories[stress]:
            return printable(categories[stress][int(value)])
        if unit := self.units[stress]:
            return f"{value:.10g}{'' if unit.startswith('%') else ' '}{printable(unit)}"
        return f"{printable(names[stress])} = {value:.10g}" if names[1:] else f"{value:.10g}"


def labels_under(links: Iterable[Link | Sequence[Link]], table: ProfileTable) -> Labels:
    """Return labels whose units are the headings', or else those of a law of temperature."""
    units = list(map(unit_of, table.columns.names)) or [""] * table.levels.shape[-1]
    for link in links:
        laws = [x for y in ([link] if isinstance(link, Link) else link) for x in laws_in(y)]
        for k, law in enumerate(laws):
            if isinstance(law, Arrhenius) and len(laws) == len(units):
                units[k] = units[k] or ("K" if law.unit == "K" else f"°{law.unit}")
    return Labels(table.columns, tuple(units))


def unit_of(heading: str) -> str:
    """Return the unit in a heading like "Voltage (V)", "Temp [°C]", "Volts" or "temp_C", or ""."""
    heading = heading.strip()
    bracketed = _BRACKETED.search(heading)
    # Brackets straight after a function's name, as in "log(V)", hold no unit.
    if re.match(r"(log\w*|ln|sqrt|exp|inv\w*)[\s_(\[]|1\s*/", heading, re.IGNORECASE):
        return ""
    last = bracketed[1].strip() if bracketed else re.split(r"[\s_,.]+", heading)[-1]
    word = last.lower().replace(" ", "").replace("º", "°")
    spelled = _LETTERS.get((heading[:4].lower(), word))
    if bracketed:  # where case matters: mPa is not MPa
        return spelled or (_WORDS[word] if _WORDS.get(word, "").startswith("°") else last)
    return spelled or _WORDS.get(word, "")


def printable(label: str) -> str:
    return label if label.isprintable() else repr(label)
