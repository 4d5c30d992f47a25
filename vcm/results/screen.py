"""The result of `vcm.screen`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Indices, descending
from vcm.engine.screening.nis import Screening
from vcm.engine.screening.thresholds import ranked
from vcm.report.page import Section, pictures
from vcm.report.search_plots import draw_screening
from vcm.report.summary import Summary
from vcm.report.text_table import TextTable, counted, number, shortened
from vcm.results.base import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_SHOWN, _MOST_SHOWN = 10, 30


@dataclass(frozen=True, eq=False, repr=False)
class ScreenResults(Results):
    """The candidates' marginal utilities, from `vcm.screen`.

    Examples
    --------
    >>> import vcm
    >>> ranking = vcm.screen("y ~ vc(. | w)", vcm.datasets.simulate(3).data, top=4)
    >>> sorted(ranking.selected)
    ['x1', 'x2', 'x3', 'x4']
    """

    _screening: Screening
    _labels: Sequence[str]
    _facts: tuple[tuple[str, str], ...]
    _rule: str
    _seed: int
    _notes: tuple[str, ...]
    _is_least_squares: bool

    @property
    def utility(self) -> pd.Series:
        """By term: the drop in the mean squared residual from adding that term's curve alone.

        In other families it is the score statistic per row, which estimates the drop in the mean
        deviance. It is 0 for the terms conditioned on, which are already in the fit.
        """
        index = pd.Index(list(self._labels), name="term")
        return pd.Series(self._screening.utility.copy(), index, name="utility")

    @property
    def selected(self) -> list[str]:
        """The terms conditioned on, and then those that passed, best first."""
        return self._names(self._screening.conditioned) + self._names(self._screening.passed)

    @property
    def threshold(self) -> float:
        """The utility needed to pass; with ``top=``, that of the last term taken."""
        return float(self._screening.threshold)

    def _names(self, numbers: Indices) -> list[str]:
        return [self._labels[number] for number in numbers.tolist()]

    def tidy(self) -> pd.DataFrame:
        """Every candidate, best first, with ``utility, rank, selected, conditioned``.

        Examples
        --------
        >>> import vcm
        >>> vcm.screen("log(MV) ~ vc(AGE + RM2 | logDIS)", vcm.datasets.boston()).tidy().index[0]
        'RM2'
        """
        screening = self._screening
        order = descending(screening.utility)
        conditioned = np.isin(order, screening.conditioned)
        return (
            self.utility.iloc[order]
            .to_frame()
            .assign(
                rank=np.arange(1, len(order) + 1),
                selected=conditioned | np.isin(order, screening.passed),
                conditioned=conditioned,
            )
        )

    def summary(self) -> Summary:
        """The threshold and the leading terms, to print or to render.

        Examples
        --------
        >>> import vcm
        >>> "RM2" in str(vcm.screen("MV ~ vc(AGE + RM2 | DIS)", vcm.datasets.boston()).summary())
        True
        """
        screening, passed = self._screening, len(self._screening.passed)
        shown = int(np.clip(passed + 3, _FEWEST_SHOWN, _MOST_SHOWN))
        best = ranked(screening.utility, screening.conditioned.tolist(), shown)
        rows = [
            [
                str(rank + 1),
                self._labels[term],
                number(screening.utility[term]),
                "yes" if rank < passed else "no",
            ]
            for rank, term in enumerate(best.tolist())
        ]
        given = self._names(screening.conditioned)
        facts = [
            *self._facts,
            *([("Given", shortened(given))] if given else []),
            ("Threshold", f"{number(self.threshold)}, {self._rule}"),
            ("Passed", f"{passed:,} of {counted(len(self._labels) - len(given), 'candidate')}"),
        ]
        table = TextTable("Largest utilities", ["rank", "term", "utility", "passed"], rows, "rlrr")
        loss = "squared residual" if self._is_least_squares else "deviance, by the score test,"
        note = (
            f"utility: the drop in the mean {loss} from adding that term's curve alone. "
            "A term may pass only because it is correlated with one that matters; vcm.select "
            "tells them apart."
        )
        return Summary("Nonparametric independence screening", facts, [table], [note, *self._notes])

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the utilities by rank, with the threshold.

        Examples
        --------
        >>> import vcm
        >>> ranking = vcm.screen("y ~ vc(. | w)", vcm.datasets.simulate(3).data)
        >>> ranking.plot().axes[0].get_xlabel()
        'rank'
        """
        table = self.tidy()
        utility = table["utility"][~table["conditioned"]]
        return draw_screening(utility, len(self._screening.passed), self.threshold, ax)

    def _sections(self) -> list[Section]:
        text = "Every candidate's marginal utility by rank, with the threshold."
        return [Section("Utilities", text, pictures(lambda axes: self.plot(ax=axes)))]

    def _seed_in_words(self) -> str:
        return f"Seed {self._seed}."
