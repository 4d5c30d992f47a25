"""PLINK's mark for a missing phenotype."""

import numpy as np

from vcm.design.model_terms import ModelTerms
from vcm.errors import warn_once
from vcm.tables.table import Table

_MISSING = -9


def read_plink_conventions(terms: ModelTerms, table: Table, notes: list[str]) -> None:
    """In a table that goes with genotypes, take -9 in the response as missing; warn of others."""
    if not table.has_genotypes and not {"IID", "#IID"} & set(table.names[:5]):
        return
    response = terms.response_columns
    reads = {read for one in terms.fixed_variables(table) for read in terms.expression(one).inputs}
    for name in sorted({name for name, _ in reads if name in table.names}):
        column = table.column(name, (name, False) not in reads)
        if column.dtype.kind != "f" or not (marked := (column == _MISSING).to_numpy()).any():
            continue
        found = f"{name} is -9 in {table.row_names(np.flatnonzero(marked))}, PLINK's mark for a gap"
        # Among values such as -8 and -10, it may well be a measurement.
        stands_apart = not column[~marked].between(_MISSING - 2, _MISSING + 2).any()
        if name in response and stands_apart and table.has_genotypes:
            table.replace(name, column.mask(marked))
            warn_once(notes, f"{found}. Those rows count as missing.")
        elif name in response or stands_apart:
            warn_once(notes, f"{found}. It is taken as a number; write NA if it means missing.")
