"""Varying-coefficient models with R-style formulas.

`fit` estimates how effects change with an exposure, `screen` ranks candidate terms, `select`
finds the few that matter among many, and `average` predicts from all of them. `table` sets out
the effects of fitted models for a paper. Only the names listed here are public.

Examples
--------
>>> import vcm
>>> fit = vcm.fit("log(MV) ~ vc(RM2 + AGE + TAX | logDIS)", vcm.datasets.boston())
>>> list(fit.tidy().index)
['Intercept', 'RM2', 'AGE', 'TAX']
"""

from vcm import datasets
from vcm.api import average, fit, model_matrix, screen, select
from vcm.engine.selection.control import Control
from vcm.errors import VCMError, VCMWarning
from vcm.results.average import AverageResults
from vcm.results.fit import FitResults
from vcm.results.screen import ScreenResults
from vcm.results.select import SelectResults
from vcm.results.table.effect_table import table
from vcm.tables.files.reading import read_table
from vcm.verbs.anova import anova
from vcm.verbs.load import load
from vcm.version import __version__

__all__ = [
    "AverageResults",
    "Control",
    "FitResults",
    "ScreenResults",
    "SelectResults",
    "VCMError",
    "VCMWarning",
    "__version__",
    "anova",
    "average",
    "datasets",
    "fit",
    "load",
    "model_matrix",
    "read_table",
    "screen",
    "select",
    "table",
]
