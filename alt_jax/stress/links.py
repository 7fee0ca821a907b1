"""The links, which say how stress changes life."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from alt_jax.engine.lanes import Lanes
from alt_jax.errors import InputError

Logarithm = Callable[[Lanes], Lanes]

BOLTZMANN = 8.617333262e-5  # eV per kelvin

_KELVIN = {"K": (1.0, 0.0), "C": (1.0, 273.15), "F": (5 / 9, 459.67)}  # factor·(value + shift)
# Colder values in kelvin, or hotter ones in Celsius, are more likely in the wrong unit than true.
_PLAUSIBLE_KELVIN = (200.0, 1500.0)


class Link:
    """The base of all links."""

    @property
    def _laws(self) -> tuple["Law", ...]:
        """One law for each stress. A link that only tells levels apart has none."""
        return ()


@dataclass(frozen=True)
class Free(Link):
    """A scale of its own at each level: `scale_1`, `scale_2`, …, by increasing level.

    With one level it is just `scale`. For `Lindley` it is `theta` that varies.

    >>> import alt_jax as aj
    >>> aj.Model(aj.Gamma()).link
    Free()
    """


@dataclass(frozen=True)
class AccelerationFactor(Link):
    """A partially accelerated test: two levels, of which the lower is the use condition.

    At the higher, time runs faster by the factor `acceleration`, which need only be positive.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.LogLogistic(), aj.AccelerationFactor())
    """


@dataclass(frozen=True)
class HazardFactor(Link):
    """A partially accelerated test: two levels, of which the lower is the use condition.

    At the higher, the hazard is `acceleration` times as great. Steps follow `TamperedFailureRate`.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Lognormal(), aj.HazardFactor())
    """


class Law(Link):
    """A link for one stress: ln scale = a + coefficient·feature(stress) + offset(stress)."""

    _coefficient: ClassVar[str]

    @property
    def _laws(self) -> tuple["Law", ...]:
        return (self,)

    def _terms(self, stress: Lanes, log: Logarithm) -> tuple[Lanes, Lanes | float]:
        """Return the feature and the offset at each stress."""
        raise NotImplementedError

    def _check(self, stress: np.ndarray) -> None:
        """Refuse levels at which the law has no meaning."""


@dataclass(frozen=True)
class LogLinear(Law):
    """ln scale = a − b·x. With several stresses, a − b_1·x₁ − b_2·x₂ − ….

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Gamma(), aj.LogLinear())
    """

    _coefficient = "b"

    def _terms(self, stress: Lanes, log: Logarithm) -> tuple[Lanes, Lanes | float]:
        return -stress, 0.0


@dataclass(frozen=True)
class InversePower(Law):
    """ln scale = a − power·ln V, for a positive stress V in any unit.

    Coffin–Manson (thermal or strain range), Palmgren (bearing load) and Taylor (cutting speed) are
    this law.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Weibull(), aj.InversePower())
    """

    _coefficient = "power"

    def _terms(self, stress: Lanes, log: Logarithm) -> tuple[Lanes, Lanes | float]:
        return -log(stress), 0.0

    def _check(self, stress: np.ndarray) -> None:
        if (stress <= 0).any():
            raise InputError(f"An inverse power needs a positive stress, not {stress.min():g}.")


@dataclass(frozen=True)
class _Thermal(Link):
    """The base of the links that take a temperature, in the `unit` "C", "K" or "F"."""

    unit: str

    def __post_init__(self) -> None:
        if not isinstance(self.unit, str) or self.unit not in _KELVIN:
            raise InputError(f"The temperature unit must be 'C', 'K' or 'F', not {self.unit!r}.")


@dataclass(frozen=True)
class Arrhenius(_Thermal, Law):
    """ln scale = a + activation_energy/(k·kelvin), with the energy in eV.

    `unit` is that of your temperatures: "C", "K" or "F".

    >>> Arrhenius("C")
    Arrhenius(unit='C')
    """

    _coefficient = "activation_energy"

    def _kelvin(self, stress: Lanes) -> Lanes:
        factor, shift = _KELVIN[self.unit]
        return factor * (stress + shift)

    def _terms(self, stress: Lanes, log: Logarithm) -> tuple[Lanes, Lanes | float]:
        return 1 / (BOLTZMANN * self._kelvin(stress)), 0.0

    def _check(self, stress: np.ndarray) -> None:
        kelvin = self._kelvin(stress)
        if (kelvin <= 0).any():
            raise InputError(f"{stress.min():g} {self.unit} is not above absolute zero.")
        odd = (kelvin < _PLAUSIBLE_KELVIN[0]) | (kelvin > _PLAUSIBLE_KELVIN[1])
        if odd.any():
            warnings.warn(
                f"{stress[odd][0]:g} {self.unit} is {kelvin[odd][0] - 273.15:.0f} °C, an unusual "
                "temperature for a life test. Check the unit given to the link.",
                stacklevel=2,
            )


@dataclass(frozen=True)
class Eyring(Arrhenius):
    """ln scale = a + activation_energy/(k·kelvin) − ln kelvin. `unit` is "C", "K" or "F".

    >>> Eyring("K")
    Eyring(unit='K')
    """

    def _terms(self, stress: Lanes, log: Logarithm) -> tuple[Lanes, Lanes | float]:
        return super()._terms(stress, log)[0], -log(self._kelvin(stress))


class _PowerAndHeat(_Thermal):
    """The base of the links with an inverse power in one stress and Arrhenius in a second."""

    @property
    def _laws(self) -> tuple[Law, ...]:
        return InversePower(), Arrhenius(self.unit)


@dataclass(frozen=True)
class Black(_PowerAndHeat):
    """Electromigration: inverse power in current density (first stress), Arrhenius in the second.

    >>> Black("C")
    Black(unit='C')
    """


@dataclass(frozen=True)
class Peck(_PowerAndHeat):
    """Inverse power in relative humidity (first stress), Arrhenius in temperature (second).

    >>> Peck("C")
    Peck(unit='C')
    """


@dataclass(frozen=True)
class FrequencyPower(Law):
    """ln scale = a + frequency_power·ln f. It is a part of `NorrisLandzberg`, and not public."""

    _coefficient = "frequency_power"

    def _terms(self, stress: Lanes, log: Logarithm) -> tuple[Lanes, Lanes | float]:
        return log(stress), 0.0

    def _check(self, stress: np.ndarray) -> None:
        if (stress <= 0).any():
            raise InputError(f"A frequency of cycling must be positive, not {stress.min():g}.")


@dataclass(frozen=True)
class NorrisLandzberg(_Thermal):
    """Cycles to solder fatigue, by the range, the frequency and the peak of the temperature.

    ln scale = a − power·ln range + frequency_power·ln frequency + activation_energy/(k·kelvin).

    >>> NorrisLandzberg("C")
    NorrisLandzberg(unit='C')
    """

    @property
    def _laws(self) -> tuple[Law, ...]:
        return InversePower(), FrequencyPower(), Arrhenius(self.unit)


def laws_in(link: Link) -> tuple[Law, ...]:
    return link._laws


def coefficient_of(law: Law) -> str:
    """Return the name of the law's coefficient."""
    return law._coefficient


def terms_of(law: Law, stress: Lanes, log: Logarithm) -> tuple[Lanes, Lanes | float]:
    """Return the law's feature and offset at each stress, with NumPy's or JAX's `log`."""
    return law._terms(stress, log)


def check_levels(law: Law, stress: np.ndarray) -> None:
    law._check(stress)
