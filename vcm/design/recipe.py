"""What a fitted model remembers about its variables, and how it reads new data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.encoding import Encoding
from vcm.design.variables import VariableRecipe
from vcm.engine.model.regression import Inputs
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.errors import VCMError
from vcm.formula.expressions import Environment
from vcm.tables.column_types import conform
from vcm.tables.table import Table
from vcm.tables.wide.features import open_features


@dataclass(frozen=True)
class FeatureColumn:
    """Where a column stood among `count` features, and which allele it counts, if any."""

    position: int
    count: int
    allele: str | None


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to get from columns to the engine's inputs. Variables are named by their keys.

    Each covariate is a pair: an encoding's number, and one of that encoding's columns.
    """

    variables: dict[str, VariableRecipe]
    encodings: tuple[Encoding, ...]
    covariates: tuple[tuple[int, int], ...]
    exposures: tuple[str, ...]
    offsets: tuple[str, ...]
    means: dict[str, float]
    features: dict[str, FeatureColumn]

    @property
    def borrowed(self) -> list[str]:
        """The names of the user's own objects that prediction needs."""
        expressions = [variable.expression for variable in self.variables.values()]
        return list(dict.fromkeys(name for one in expressions for name in one.borrowed))

    def inputs(self, values: Mapping[str, Array | Indices], rows: int) -> Inputs:
        covariates = np.empty((rows, len(self.covariates)), order="F")
        current, columns = -1, covariates
        for place, (encoding, column) in enumerate(self.covariates):
            if encoding != current:
                current, columns = encoding, self.encodings[encoding].columns(values, rows)
            covariates[:, place] = columns[:, column]
        exposures = np.hstack([np.zeros((rows, 0)), *(values[key] for key in self.exposures)])
        offset = sum((values[key][:, 0] for key in self.offsets), np.zeros(rows))
        return Inputs(covariates, exposures.astype(float), offset.astype(float))

    def open(self, new: Any, features: Any, feature_names: Any) -> Table:
        """New data, with the model's columns of the features read."""
        text = [
            name
            for variable in self.variables.values()
            for name, kind in zip(variable.expression.columns, variable.column_kinds, strict=True)
            if kind == "text"
        ]
        table = Table(new, open_features(features, feature_names), text)
        if table.features is not None:
            table.fetch({name: self._locate(name, table) for name in self.features})
        elif absent := [name for name in self.features if name not in table]:
            raise VCMError(f"The model reads {absent[0]!r} from features. Pass features= too.")
        return table

    def _locate(self, name: str, table: Table) -> int:
        features, fitted = table.features, self.features[name]
        assert features is not None
        if features.names is None:
            if features.shape[1] != fitted.count:
                raise VCMError(
                    f"features has {features.shape[1]:,} columns, but had {fitted.count:,} in the "
                    "fit. Pass the same columns, or name them with feature_names=."
                )
            return fitted.position
        position = features.position(name)
        if position is None:
            raise VCMError(f"The features have no column named {name!r}, which the model needs.")
        allele = features.allele(position)
        if allele and fitted.allele and allele != fitted.allele:
            raise VCMError(
                f"{name} counted allele {fitted.allele} in the fit, but {allele} in this file. "
                "Recode the file with the same reference alleles."
            )
        return position

    def read(self, table: Table, environment: Environment) -> tuple[Inputs, Mask]:
        """The inputs of the complete rows of new data, and which rows those are."""
        complete = np.ones(table.size, dtype=bool)
        columns: dict[str, dict[str, pd.Series]] = {key: {} for key in self.variables}
        for key, variable in self.variables.items():
            expression = variable.expression
            for name, kind in zip(expression.columns, variable.column_kinds, strict=True):
                column = conform(table.raw(name), name, kind)
                if name in self.means and name not in expression.labelled:
                    column = column.fillna(self.means[name])
                columns[key][name] = column
                complete &= column.notna().to_numpy()
        rows = np.flatnonzero(complete)
        if len(rows) == 0:
            widths = len(self.covariates), len(self.exposures)
            return Inputs(np.zeros((0, widths[0])), np.zeros((0, widths[1])), np.zeros(0)), complete
        values = {
            key: variable.values(
                {name: column.iloc[rows] for name, column in columns[key].items()},
                environment,
                lambda some: table.row_names(rows[some]),
            )
            for key, variable in self.variables.items()
        }
        return self.inputs(values, len(rows)), complete
