"""The design matrix of a `Formula`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from alt_jax.errors import InputError
from alt_jax.model.columns import Columns, listed
from alt_jax.model.design import Design
from alt_jax.model.formula import Formula
from alt_jax.model.model import Model
from alt_jax.model.profiles import ProfileTable
from alt_jax.model.terms import Terms

# A column that others give to within this share of its length adds nothing to them.
_COLLINEAR = 1e-9


class ByFormula(Design):
    """A stress and its square are nearly collinear, so the solver gets each term less what the
    earlier ones explain. Terms that are `held` are only scaled, and stay coordinates of their own.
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
        self.terms = Terms(link.formula, self.labels, self.levels)
        self.names, tested = self.terms.names, self.terms.tested
        # It has the same lengths and angles as the terms, in as many rows as there are terms.
        self._triangle = np.linalg.qr(tested, mode="r")
        basis = self._orthogonal(np.array([not held(name) for name in self.names]))[0]
        spread = np.abs(tested @ basis).max(axis=0)
        self.to_parameters = basis / np.where(spread > 0, spread, 1.0)

    def rows(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = self.terms.tested if levels is self.levels else self.terms.at(levels)
        return terms @ self.to_parameters, np.zeros(len(levels))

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
        """Weights that make the `free` terms orthogonal. Also those that are not independent, each
        with the terms that give it.
        """
        lengths = np.linalg.norm(self._triangle, axis=0)
        lengths[lengths == 0] = 1.0
        unit, basis = self._triangle / lengths, np.eye(len(free))
        kept: list[int] = []
        collinear = {}
        for k in np.flatnonzero(free).tolist():
            weights = np.linalg.lstsq(unit[:, kept], unit[:, k])[0]
            if np.linalg.norm(unit[:, k] - unit[:, kept] @ weights) > _COLLINEAR:
                basis[kept, k] = -weights * lengths[k] / lengths[kept]
                kept.append(k)
            else:
                sources = np.array(kept, int)[np.abs(weights) > np.sqrt(_COLLINEAR)]
                collinear[self.names[k]] = [self.names[j] for j in sources]
        if self.terms.intercept and free[0]:  # centred, as the features of a law are
            basis[0, ~free] = -self.terms.tested[:, ~free].mean(axis=0)
        return basis, collinear

    def _adopted(self, table: ProfileTable) -> ProfileTable:
        """A level may leave out the stresses that the formula does not use."""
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
