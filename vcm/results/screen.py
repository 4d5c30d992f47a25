"""The result of `vcm.screen`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Array, Indices, descending
from vcm.engine.screening.nis import Screening
from vcm.engine.screening.significance import false_discovery_rates
from vcm.engine.screening.thresholds import ranked
from vcm.errors import require_choice
from vcm.keywords import explains_keywords
from vcm.report.candidate_plots import draw_manhattan, draw_qq
from vcm.report.page import Section, pictures
from vcm.report.search_plots import draw_screening
from vcm.report.summary import Summary
from vcm.report.text_table import TextTable, counted, number, p_value, shortened
from vcm.results.base import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_SHOWN = 10
_MOST_SHOWN = 30
_TITLES = {"p_value": "Any effect", "p_varying": "A varying effect"}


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
    _loss: str
    _places: pd.DataFrame | None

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
        """Every candidate, best first, with ``utility, rank, selected, conditioned``, and its
        tests.

        ``p_value`` tests that the term's curve is zero and ``p_varying`` that it is constant,
        beside the base terms alone. ``q_value`` is Benjamini and Hochberg's adjustment of
        ``p_value``. The variants of a PLINK file also have their ``chromosome`` and ``position``.

        Examples
        --------
        >>> import vcm
        >>> vcm.screen("log(MV) ~ vc(AGE + RM2 | logDIS)", vcm.datasets.boston()).tidy().index[0]
        'RM2'
        """
        screening = self._screening
        order = descending(screening.utility)
        conditioned = np.isin(order, screening.conditioned)
        table = (
            self.utility.iloc[order]
            .to_frame()
            .assign(
                rank=np.arange(1, len(order) + 1),
                selected=conditioned | np.isin(order, screening.passed),
                conditioned=conditioned,
                **{name: column[order] for name, column in self._tests.items()},
            )
        )
        if self._places is None:
            return table
        places = self._places.iloc[order]
        positions = pd.to_numeric(places["position"], errors="coerce").round().astype("Int64")
        return table.assign(chromosome=places["chromosome"].to_numpy(), position=positions.array)

    @cached_property
    def _tests(self) -> dict[str, Array]:
        """A term that was conditioned on has none."""
        zero, constant = self._screening.significance.p_values()
        zero[self._screening.conditioned] = constant[self._screening.conditioned] = np.nan
        rates = zero.copy()
        tested = ~np.isnan(zero)
        rates[tested] = false_discovery_rates(zero[tested])
        return {"p_value": zero, "p_varying": constant, "q_value": rates}

    def summary(self) -> Summary:
        """The threshold and the leading terms, to print or to render.

        Examples
        --------
        >>> import vcm
        >>> "RM2" in str(vcm.screen("MV ~ vc(AGE + RM2 | DIS)", vcm.datasets.boston()).summary())
        True
        """
        screening = self._screening
        passed = len(self._screening.passed)
        shown = int(np.clip(passed + 3, _FEWEST_SHOWN, _MOST_SHOWN))
        best = ranked(screening.utility, screening.conditioned.tolist(), shown)
        tests = self._tests.values()
        rows = [
            [
                str(rank + 1),
                self._labels[term],
                number(screening.utility[term]),
                "yes" if rank < passed else "no",
                *(p_value(column[term]) for column in tests),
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
        table = TextTable(
            "Largest utilities",
            ["rank", "term", "utility", "passed", "p(zero)", "p(constant)", "q"],
            rows,
            "rlrrrrr",
        )
        note = (
            f"utility: the drop in the mean {self._loss} from adding that term's curve alone. "
            "A term may pass only because it is correlated with one that matters; vcm.select "
            "tells them apart. q: the false discovery rate at which p(zero) would just pass."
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

    @explains_keywords
    def plot_manhattan(self, test: str = "p_value", *, ax: Any = None) -> "Figure":
        """Draw each p-value along the genome; or without a PLINK file, in the order of the columns.

        Parameters
        ----------
        test : {"p_value", "p_varying"}

        Examples
        --------
        >>> import vcm
        >>> ranking = vcm.screen("y ~ vc(. | w)", vcm.datasets.simulate(3).data)
        >>> ranking.plot_manhattan().axes[0].get_xlabel()
        'column'
        """
        return draw_manhattan(self._p_values(test), self._places, _TITLES[test], ax)

    @explains_keywords
    def plot_qq(self, test: str = "p_value", *, ax: Any = None) -> "Figure":
        """Draw the p-values against those of noise, with the inflation of their median.

        If even the larger ones lie above the line, a base term or a robust `cov_type` is missing,
        or else very many terms matter.

        Examples
        --------
        >>> import vcm
        >>> ranking = vcm.screen("y ~ vc(. | w)", vcm.datasets.simulate(3).data)
        >>> ranking.plot_qq("p_varying").axes[0].get_xlabel()
        'expected -log10 p'
        """
        return draw_qq(self._p_values(test), _TITLES[test], ax)

    def _p_values(self, test: str) -> pd.Series:
        require_choice("test", test, tuple(_TITLES))
        return pd.Series(self._tests[test], self.utility.index)

    def _sections(self) -> list[Section]:
        text = "Every candidate's marginal utility by rank, with the threshold."
        tests = Section(
            "Tests",
            "Each candidate's test that its curve is zero. The dashed line is Bonferroni's 5% "
            "level. "
            "Noise alone would follow the diagonal.",
            [
                *pictures(lambda axes: self.plot_manhattan(ax=axes)),
                *pictures(lambda axes: self.plot_qq(ax=axes)),
            ],
        )
        return [Section("Utilities", text, pictures(lambda axes: self.plot(ax=axes))), tests]

    def _seed_in_words(self) -> str:
        return f"Seed {self._seed}."
