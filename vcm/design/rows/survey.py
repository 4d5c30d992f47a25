"""Read a survey's design from ``strata=`` and ``groups=``, before any row is left out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vcm.design.options import Options
from vcm.design.rows.clusters import codes_of_way, columns_of_way, ways_of
from vcm.engine.model.sample import intersection
from vcm.engine.model.survey_design import SurveyDesign
from vcm.engine.numerics.arrays import Indices
from vcm.errors import VCMError, listing
from vcm.tables.cells import cell_text
from vcm.tables.table import Table


@dataclass(frozen=True, eq=False)
class SurveyColumns:
    """The `design` of all the rows of a table, and their sampling units as a list of clusterings.

    The list is empty if each row is a unit. A row whose stratum is missing has the stratum -1.
    """

    design: SurveyDesign
    ways: list[Indices]

    @classmethod
    def of(cls, table: Table, options: Options, ways: list[Indices]) -> "SurveyColumns":
        """Nest the units of `ways` in the strata, so that two strata may use the same labels."""
        strata = np.zeros(table.size, dtype=np.intp)
        if options.strata is not None:
            strata = codes_of_way(_one_way(options.strata, table), table, "strata")
        units = ways[0] if ways else np.arange(table.size)
        is_known = (strata >= 0) & (units >= 0)
        nested = np.where(units >= 0, intersection([strata + 1, units + 1]), -1)
        firsts = np.unique(nested[is_known], return_index=True)[1]
        drawn = np.bincount(strata[is_known][firsts], minlength=strata.max() + 1)
        return cls(SurveyDesign(strata, drawn.clip(min=1)), [nested] if ways else [])

    def require_two_units(self, table: Table, options: Options, positions: Indices) -> None:
        """Refuse a stratum with a single sampling unit, if any of its rows is in use."""
        strata = self.design.strata
        is_lonely = self.design.drawn[strata[positions]] < 2
        if options.strata is None or not is_lonely.any():
            return
        rows = positions[is_lonely][np.unique(strata[positions][is_lonely], return_index=True)[1]]
        columns = strata_columns(options, table)
        where = table.row_names(rows)
        remedy = "give it the label of a similar stratum"
        if len(columns) == 1:
            labels = [cell_text(one) for one in table.raw(columns[0]).iloc[rows]]
            where = f"{columns[0]} = {listing(labels)}"
            remedy = f"merge it with a similar stratum, as in {self._merger(table, options, rows)}"
        found = "One stratum has" if len(rows) == 1 else f"{len(rows):,} strata have"
        raise VCMError(
            f"{found} only one sampling unit ({where}), and a variance needs two. If you removed "
            "rows from the table, pass the whole table and choose the rows with subset=. Otherwise "
            f"{remedy}."
        )

    def _merger(self, table: Table, options: Options, rows: Indices) -> str:
        """Write the options that merge the strata of these `rows` with their neighbours."""
        (name,) = strata_columns(options, table)
        labels = table.raw(name)
        known = labels[self.design.strata >= 0].drop_duplicates()
        ordered = sorted(known.tolist(), key=lambda one: (isinstance(one, str), one))
        lonely = labels.iloc[rows].tolist()
        hosts = [at for at, one in enumerate(ordered) if one not in lonely]
        places = [ordered.index(one) for one in lonely]
        merged = {
            # If every stratum has one unit, they are merged in pairs.
            ordered[at]: ordered[
                min(hosts, key=lambda host: abs(host - at))
                if hosts
                else max(min(at, len(ordered) - 2) // 2 * 2, 0)
            ]
            for at in places
        }
        code = f"strata=data[{name!r}].astype(object).replace({merged!r})"
        if not options.ways:
            return code
        if not (units := columns_of_way(options.ways[0], table)):
            return f"{code}, with a different label in groups= for each unit of the merged strata"
        return f"{code}, groups={'^'.join(dict.fromkeys([name, *units]))!r}"


def strata_columns(options: Options, table: Table) -> tuple[str, ...]:
    """Name the columns that ``strata=`` reads. There are none if it is an array, or not given."""
    return () if options.strata is None else columns_of_way(_one_way(options.strata, table), table)


def _one_way(strata: Any, table: Table) -> Any:
    ways = ways_of(strata, table, "strata")
    if len(ways) > 1:
        raise VCMError(
            'strata takes one column. For the combinations of two, write strata="region^urban".'
        )
    return ways[0]
