"""Numbers with the digits that their intervals support."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

_USUAL, _MOST = 3, 9


def text_of(value: float, digits: int = _USUAL, rounding: str = ROUND_HALF_EVEN) -> str:
    """Return a number with that many significant digits, or "" if it is not finite.

    >>> text_of(21937.7), text_of(-0.85526), text_of(1.957e12)
    ('21,900', '-0.855', '1.96e12')
    """
    if not math.isfinite(value):
        return ""
    exact = Decimal(f"{value:.12g}")  # so that 0.1 + 0.2 is not rounded up
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() + 1 - digits), rounding)
    plain = -5 < rounded.adjusted() < 10
    return "0" if not value else f"{rounded:,f}" if plain else f"{rounded:e}".replace("e+", "e")


def interval(estimate: float, lower: float, upper: float, percent: bool = False) -> list[str]:
    """Return an estimate and its bounds as text. A bound is rounded outward, so it stays true.

    There are three digits, or more if those would hide a bound's distance from the estimate, or a
    percentage's distance from 100.

    >>> interval(1000.37, 999.12, math.inf), interval(1.0, 0.994904, 1.0, percent=True)
    (['1,000.4', '999.1', ''], ['100%', '99.490%', '100%'])
    """
    values = [x * (100 if percent else 1) for x in (estimate, lower, upper)]
    gap = min(
        (x for x in (values[0] - values[1], values[2] - values[0]) if x > 0), default=math.inf
    )

    def shown(value: float, rounding: str) -> str:
        if not math.isfinite(value) or not value or (percent and value == 100):
            return text_of(value) + "%" * (percent and math.isfinite(value))
        finest = min(gap, (100 - value) / 10 if percent and value > 90 else math.inf)
        digits = _USUAL
        if 0 < finest < math.inf:
            digits = max(digits, 2 + _power(value) - _power(finest))
        return text_of(value, min(digits, _MOST), rounding) + "%" * percent

    return list(map(shown, values, (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING)))


def _power(value: float) -> int:
    return math.floor(math.log10(abs(value)))
