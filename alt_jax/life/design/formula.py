"""The design matrix of a `Formula`."""

import itertools
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from alt_jax.errors import InputError
from alt_jax.life.design.matrices import Design
from alt_jax.life.model import Model
from alt_jax.life.problem import LifeProblem
from alt_jax.stress.columns import Columns, listed
from alt_jax.stress.formula import Formula, is_checked
from alt_jax.stress.profiles import ProfileTable, distinct_rows
from alt_jax.stress.terms import Terms

# A column is collinear with others if its residual is at most this share of its length.
_COLLINEAR = 1e-9


class ByFormula(Design):
    """The design of a `Formula` link, with its terms made orthogonal.

    A stress and its square are nearly collinear, so the solver gets each term less what the earlier
    ones explain. Terms that are `held` are only scaled, and stay coordinates of their own.
    """

    positive = False

    def __init__(
        self, model: Model, link: Formula, table: ProfileTable, held: Callable[[str], bool]
    ) -> None:
        super().__init__(model, table, table.levels.reshape(-1, table.levels.shape[-1]))
        self._refuse_ramps(table)
        if self.driven is None:
            raise InputError(
                f"{model.distribution} has no single scale for {link} to set. "
                "Use AccelerationFactor()."
            )
        self._text = link.formula
        self.terms = Terms(self._text, self.labels, self.levels)
        if is_checked(link):
            self.terms.refuse_ratios()
        self.names, tested = self.terms.names, self.terms.tested
        # The R of QR has the terms' lengths and angles, in only as many rows as there are terms.
        self._triangle = np.linalg.qr(tested, mode="r")
        basis = self._orthogonal(np.array([not held(name) for name in self.names]))[0]
        spread = np.abs(tested @ basis).max(axis=0)
        self.to_parameters = basis / np.where(spread > 0, spread, 1.0)

    def rows(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = self.terms.tested if np.array_equal(levels, self.levels) else self.terms.at(levels)
        return terms @ self.to_parameters, np.zeros(len(levels))

    def refuse_relearning(self, table: ProfileTable, subject: str) -> None:
        """Raise if terms that depend on the tested levels would differ at those of `table`."""
        levels = self._adopted(table).levels.reshape(-1, self.levels.shape[1])
        levels = levels[distinct_rows(levels)[0]]
        if np.array_equal(levels, self.levels):
            return
        own, other = self.terms.at(levels), Terms(self._text, self.labels, levels).tested
        if other.shape != own.shape or not np.allclose(other, own, 1e-9, 1e-9 * np.abs(own).max()):
            raise InputError(
                f"{self.terms.learned[0]} takes its numbers from a test's stress levels, so its "
                f"coefficients would mean something else {subject}. Write the numbers out, as in "
                "I(x - 40), poly(x, 2, raw=True) or bs(x, knots=[40], lower_bound=20, "
                "upper_bound=60)."
            )

    def refuse_unidentified(self, free: np.ndarray, sets: str | None) -> None:
        for term, others in self._orthogonal(free)[1].items():
            relation = f"is collinear with {listed(others)}" if others else "is 0"
            if others == ["a"] and self.terms.intercept:
                relation = "is constant, and so collinear with 'a',"
            raise InputError(
                f"{self.model.link}{f' for {sets}' if sets else ''} cannot be identified: the term "
                f"{term!r} {relation} over the {len(self.levels)} stress level(s) "
                f"{self.labels.listed(self.levels, most=6)}. Drop a term, add a level, or hold a "
                "parameter with fixed=."
            )

    def _orthogonal(self, free: np.ndarray) -> tuple[np.ndarray, dict[str, list[str]]]:
        """Return weights that orthogonalise `free` terms, and each collinear term's sources."""
        lengths = np.linalg.norm(self._triangle, axis=0)
        lengths[lengths == 0] = 1.0
        unit, basis = self._triangle / lengths, np.eye(len(free))
        kept: list[int] = []
        collinear = {}
        # Gram–Schmidt: the kept terms times `inverse` give the orthonormal rows of `directions`.
        directions, inverse = np.zeros(unit.T.shape), np.zeros_like(basis)
        for k in np.flatnonzero(free).tolist():
            n, rest, along = len(kept), unit[:, k], np.zeros(len(kept))
            for _ in range(2):  # the second pass removes the rounding error of the first
                part = directions[:n] @ rest
                rest, along = rest - part @ directions[:n], along + part
            weights = inverse[:n, :n] @ along
            if (length := np.linalg.norm(rest)) > _COLLINEAR:
                directions[n], inverse[: n + 1, n] = rest / length, np.append(-weights, 1) / length
                basis[kept, k] = -weights * lengths[k] / lengths[kept]
                kept.append(k)
            else:
                sources = np.array(kept, int)[np.abs(weights) > np.sqrt(_COLLINEAR)]
                collinear[self.names[k]] = [self.names[j] for j in sources]
        if self.terms.intercept and free[0]:  # centred, as the features of a law are
            basis[0, ~free] = -self.terms.tested[:, ~free].mean(axis=0)
        return basis, collinear

    def _adopted(self, table: ProfileTable) -> ProfileTable:
        """Return `table` in the test's columns. It may omit stresses that the formula ignores."""
        (names, categories), known = table.columns, self.columns.names
        spare = [k for k, name in enumerate(known) if name not in (*names, *self.terms.used)]
        if names and spare:
            filler = np.broadcast_to(self.levels[0, spare], (*table.starts.shape, len(spare)))
            table = table._replace(
                levels=np.concatenate([table.levels, filler], axis=-1),
                rates=np.pad(table.rates, [(0, 0), (0, len(spare))]),
                columns=Columns(
                    (*names, *(known[k] for k in spare)),
                    (*categories, *(self.columns.categories[k] for k in spare)),
                ),
            )
        return super()._adopted(table)

    def _check(self, table: ProfileTable, horizon: ArrayLike) -> None:
        self._refuse_ramps(table)
        super()._check(table, horizon)

    def _refuse_ramps(self, table: ProfileTable) -> None:
        if table.ramped.any():
            raise InputError(
                f"{self.model.link} is evaluated at a list of levels, and a Ramp has no end of "
                "them. Give the ramp as short Steps, or use a law such as InversePower()."
            )


def refuse_relearning(problem: LifeProblem, tables: Iterable[ProfileTable], subject: str) -> None:
    """Raise unless each formula has the same terms in `tables`, so that parameters carry over."""
    designs = (x.design for x in problem.blocks if isinstance(x.design, ByFormula))
    if learning := [design for design in designs if design.terms.learned]:
        for table, design in itertools.product(tables, learning):
            design.refuse_relearning(table, subject)
