"""From a zone's matrix to linear expressions in one point's variables."""

from collections.abc import Sequence

import numpy as np
from pyomo.core.expr import LinearExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from stochres.model.rows import Term
from stochres.model.three_phase.zone import Zone

_NOTHING = 2e-9  # HiGHS drops smaller coefficients


class Readings:
    """A zone's readings as rows of coefficients on the point's variables, and then a constant."""

    def __init__(self, zone: Zone, terms: Sequence[Term], served: Term) -> None:
        column: dict[int, int] = {}
        self._variables: list[Term] = []
        entries = []
        for row, term in enumerate((*terms, served)):
            if getattr(term, "is_variable_type", bool)():
                pairs, constant = [(term, 1.0)], 0.0
            else:
                parts = generate_standard_repn(term, quadratic=False)
                pairs, constant = (
                    [*zip(parts.linear_vars, parts.linear_coefs, strict=True)],
                    parts.constant,
                )
            for variable, coefficient in pairs:
                if column.setdefault(id(variable), len(column)) == len(self._variables):
                    self._variables.append(variable)
                entries.append((row, column[id(variable)], coefficient))
            entries.append((row, -1, constant))
        rows, columns, values = np.array(entries, dtype=float).T
        width = len(column) + 1
        at = rows.astype(int), columns.astype(int) % width
        spread = sparse.csr_array((values, at), shape=(len(terms) + 1, width))
        self._rows = np.pad(zone.matrix, ((0, 1), (0, 1)))
        self._rows[-1, -1] = 1
        self._rows, self._index = self._rows @ spread, zone.readings
        self.served = self._rows[-1]

    def row(self, *key: object) -> np.ndarray:
        return np.asarray(self._rows[self._index[key]])

    def term(self, row: np.ndarray) -> Term:
        used = np.flatnonzero(np.abs(row[:-1]) > _NOTHING)
        if not len(used):
            return float(row[-1])
        return LinearExpression(
            constant=float(row[-1]),
            linear_coefs=row[used].tolist(),
            linear_vars=[self._variables[k] for k in used],
        )

    def __call__(self, *key: object) -> Term:
        return self.term(self.row(*key))
