"""The smooth functions that a table's lookup is lowered to. Each `word` is a helper of the module."""

import sympy as sp

from ...model.schema.lookups import Lookup, OfTable

OWN_CELL = sp.S.NegativeOne


class TablePiece(OfTable):
    """(x, cell): the cubic of a cell that is held, or of x's OWN_CELL."""

    def written_out(self) -> sp.Expr:
        return Lookup.of(self.table, self.order)(self.args[0])


class TablePosition(OfTable):
    """(x, cell): a surface whose floor is x's cell. See `Table.position`."""
