"""The result of `vcm.fit`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from vcm.design.design import Design
from vcm.design.new_data import open_table
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.model.ladder import sizes_of
from vcm.errors import VCMError, require_choice
from vcm.keywords import explains_keywords
from vcm.report import diagnostic_plot
from vcm.report.page import Section, pictures
from vcm.report.summary import Summary
from vcm.report.text_table import number
from vcm.results import description, prediction
from vcm.results.base import Results
from vcm.results.curves import curve_frame, curves_named, difference_of, draw, range_frame
from vcm.results.dependence import component_frame, component_tables, effect_frames, error_facts
from vcm.results.saved import storage
from vcm.results.saved.schema import SavedModel
from vcm.tables.dates import from_days

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class FitResults(Results):
    """A fitted varying-coefficient model, from `vcm.fit` or `vcm.load`.

    Examples
    --------
    >>> import vcm
    >>> fit = vcm.fit("log(MV) ~ vc(RM2 + AGE + TAX | logDIS)", vcm.datasets.boston(), smooth=False)
    >>> fit.nobs, fit.df_resid, round(fit.llf, 3)
    (506, 478.0, 73.552)
    """

    _design: Design
    _fit: Fit

    @property
    def formula(self) -> str:
        """The model's formula, which `vcm.fit` accepts."""
        return self._design.formula

    @property
    def cov_type(self) -> str:
        """The covariance behind the standard errors, bands and tests."""
        return self._fit.cov_type

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.regression.sample.size

    @property
    def edf(self) -> float:
        """The total effective degrees of freedom; the rank, without smoothing."""
        return float(self._fit.edf.sum())

    @property
    def df_resid(self) -> float:
        """``nobs - edf``."""
        return self.nobs - self.edf

    @property
    def scale(self) -> float:
        """The error variance of a row of weight 1: the residual sum of squares over `df_resid`."""
        return self._fit.deviance / self.df_resid

    @property
    def rsquared(self) -> float:
        """The share of variation explained, after any offset; uncentred without an intercept.

        Random effects count as explained, and autocorrelation does not.
        """
        left = self._fit.deviance
        if self._fit.variances is not None:
            left = float(self._design.regression.sample.prior_weights @ self.resid**2)
        return 1 - left / self._fit.null_deviance

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for `edf`."""
        return 1 - (1 - self.rsquared) * (self.nobs - self._fit.has_intercept) / self.df_resid

    @property
    def llf(self) -> float:
        """The normal log-likelihood, with any random effects integrated out. It is not REML's."""
        return self._fit.log_likelihood

    @property
    def aic(self) -> float:
        """``-2 llf + 2 edf``. As in statsmodels the variance is not counted, so R's is 2 more.

        The parameters of random effects and of an autocorrelation are counted with `edf`.
        """
        return -2 * self.llf + 2 * (self.edf + self._design.regression.dependence.parameters)

    @property
    def bic(self) -> float:
        """``-2 llf + edf log(nobs)``."""
        parameters = self.edf + self._design.regression.dependence.parameters
        return float(-2 * self.llf + parameters * np.log(self.nobs))

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted response with any random effects, on the index of the rows used."""
        return pd.Series(self._fit.fitted.copy(), self._design.rows.labels.copy(), name="fit")

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`."""
        return (self._design.regression.response - self.fittedvalues).rename("resid")

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping, a frame of the predicted effects, with a row for each level."""
        return effect_frames(self._design, self._fit)

    @property
    def variance_components(self) -> pd.DataFrame:
        """The ``group, term, variance, sd`` of each random effect, and last of the residual.

        ``correlation`` is with the first effect of the same term, ``correlation_2`` with the
        second, and so on.
        """
        return component_frame(self._design, self._fit)

    @property
    def autocorrelation(self) -> float | None:
        """That of errors one step apart, with ``correlation="ar1"``. The summary gives the step."""
        if self._fit.variances is None or self._design.regression.dependence.autoregressive is None:
            return None
        return self._fit.variances.autocorrelation

    @property
    def params(self) -> pd.Series:
        """Constant coefficients by name, and B-spline coefficients as ``name[1]``, ``name[2]``."""
        names, transform = self._parameters()
        return pd.Series(transform @ self._fit.estimates.coefficients, names)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`. For smoothed curves it allows for the smoothing bias.

        Examples
        --------
        >>> import vcm
        >>> vcm.fit("MV ~ vc(RM | DIS, df=7)", vcm.datasets.boston()).cov_params().shape
        (14, 14)
        """
        names, transform = self._parameters()
        return pd.DataFrame(transform @ self._fit.estimates.covariance @ transform.T, names, names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`; NaN for those that the data do not determine."""
        names, transform = self._parameters()
        errors = self._fit.estimates.standard_errors(transform)
        return pd.Series(np.where(np.isfinite(errors) & (errors > 0), errors, np.nan), names)

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Of the t test of each of `params`. For the tests of whole curves, see `tidy`."""
        return 2 * scipy.special.stdtr(self._parameter_df(), -self.tvalues.abs())

    @explains_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for `params`, in the columns 0 and 1 as in statsmodels.

        Parameters
        ----------
        alpha : float
            One less the level.

        Examples
        --------
        >>> import vcm
        >>> fit = vcm.fit("log(MV) ~ CRIM + vc(RM2 | logDIS)", vcm.datasets.boston())
        >>> bool((fit.conf_int().loc["CRIM"] < 0).all())
        True
        """
        if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
            raise VCMError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
        half_width = t_multiplier(self._parameter_df(), 1 - alpha) * self.bse
        return pd.DataFrame({0: self.params - half_width, 1: self.params + half_width})

    def _parameter_df(self) -> np.ndarray:
        return np.repeat(self._fit.estimates.block_df, sizes_of(self._design.regression))

    def _parameters(self) -> tuple[list[str], np.ndarray]:
        coordinates = self._fit.estimates.coordinates
        names, rows = [], [np.zeros((0, coordinates.width))]
        for index, (name, block) in enumerate(
            zip(self._design.names, coordinates.blocks, strict=True)
        ):
            rows.append(coordinates.to_splines(index))
            size = len(rows[-1])
            names += [name] if block.axis is None else [f"{name}[{k + 1}]" for k in range(size)]
        return names, np.vstack(rows)

    @explains_keywords
    def tidy(self, *, by: str = "term") -> pd.DataFrame:
        """The term table.

        Parameters
        ----------
        by : {"term", "column"}
            A factor is one term, with joint tests and no single estimate. ``"column"`` gives a
            row to each of its contrasts.

        Returns
        -------
        pandas.DataFrame
            Indexed by term, with ``exposure``, ``edf``, ``estimate`` (the coefficient averaged
            over the rows), its ``se``, ``p_value`` and ``p_varying``. These are the summary's
            ``p(zero)`` and ``p(constant)``: a small ``p_varying`` is evidence that it varies.

        Examples
        --------
        >>> import vcm
        >>> fit = vcm.fit("log(MV) ~ CRIM + vc(RM2 | logDIS)", vcm.datasets.boston())
        >>> list(fit.tidy().index)
        ['Intercept', 'CRIM', 'RM2']
        """
        require_choice("by", by, ("term", "column"))
        build = description.term_frame if by == "term" else description.column_frame
        return build(self._design, self._fit)

    @explains_keywords
    def curves(
        self,
        at: Any = None,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        derivative: int = 0,
    ) -> pd.DataFrame:
        """The coefficient curves with confidence bands.

        Parameters
        ----------
        at : array-like or mapping, optional
            Values of the exposure as the formula writes it, so of ``log(w)`` and not of ``w``;
            or a mapping from exposures to values. By default, 100 points across the range.
        level : float
        simultaneous : bool
            Whether a band covers its whole curve at once, rather than each point.
        derivative : int
            1 gives each curve's slope, per unit of the exposure or per day; 2 its curvature.

        Returns
        -------
        pandas.DataFrame
            With ``term, exposure, at, estimate, se, lower, upper``. Where the data do not
            determine a curve, ``se`` is infinite.

        Examples
        --------
        >>> import vcm
        >>> fit = vcm.fit("log(MV) ~ vc(RM2 | logDIS)", vcm.datasets.boston())
        >>> fit.curves(at=[1, 2]).shape
        (4, 7)
        """
        chosen = curves_named(self._design, self._fit, None, derivative)
        return curve_frame(self._design, chosen, at, level, simultaneous)

    @explains_keywords
    def difference(
        self,
        first: str,
        second: str,
        at: Any = None,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        derivative: int = 0,
    ) -> pd.DataFrame:
        """One curve less another, with a band that allows for their covariance.

        Parameters
        ----------
        first, second : str
            As `curves` names them, such as ``"Diet[T.3]"`` and ``"Diet[T.2]"``.
        at, level, simultaneous, derivative
            As in `curves`.

        Returns
        -------
        pandas.DataFrame
            Like that of `curves`.

        Examples
        --------
        >>> import vcm
        >>> fit = vcm.fit("y ~ vc(x1 + x2 | w)", vcm.datasets.simulate(3, p=4).data)
        >>> fit.difference("x2", "x1", at=[0.5]).term[0]
        'x2 - x1'
        """
        chosen = difference_of(self._design, self._fit, first, second, derivative)
        return curve_frame(self._design, [chosen], at, level, simultaneous)

    @explains_keywords
    def ranges(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        minus: str | None = None,
        derivative: int = 0,
        level: float = 0.95,
        simultaneous: bool = True,
    ) -> pd.DataFrame:
        """The ranges of the exposure in which a curve's band excludes zero.

        Parameters
        ----------
        terms : str or sequence of str, optional
            By default all.
        minus : str, optional
            Subtract this curve from the one in `terms`, as `difference` does.
        derivative, level, simultaneous
            As in `curves`. The band is simultaneous by default, since reading off where it
            excludes zero looks at the whole curve.

        Returns
        -------
        pandas.DataFrame
            With ``term, exposure, start, end`` and the ``sign`` of the curve there, 1 or -1.

        Examples
        --------
        >>> import vcm
        >>> fit = vcm.fit("y ~ vc(. | w)", vcm.datasets.simulate(3, p=4).data)
        >>> fit.ranges("x4").sign.tolist()
        [1, -1]
        """
        if minus is None:
            chosen = curves_named(self._design, self._fit, terms, derivative)
        else:
            chosen = [difference_of(self._design, self._fit, terms, minus, derivative)]  # type: ignore[arg-type]
        return range_frame(chosen, level, simultaneous)

    @explains_keywords
    def predict(
        self,
        new: Any = None,
        interval: str | None = None,
        level: float = 0.95,
        extrapolate: str = "constant",
        *,
        type: str = "response",
        features: Any = None,
        feature_names: Sequence[str] | None = None,
    ) -> Any:
        """Predict the response, on the scale that the formula gives it.

        Parameters
        ----------
        new : frame, dict of columns or path, optional
            It needs only the model's columns. By default, the fitted rows. A subject that was in
            the fit gets its own random effects; a new or unnamed one gets none.
        interval : {None, "confidence", "prediction"}
            For the mean, or for a new observation.
        level : float
        extrapolate : {"constant", "linear", "raise"}
            Outside the fitted range of an exposure: hold the curves and warn, extend them along
            their tangents, or refuse.
        type : {"response", "link", "terms"}
            ``"terms"`` gives a frame with each term's contribution, whose rows add up to the
            prediction. ``"link"`` is the linear predictor, which here is the response.
        features, feature_names : optional
            As in `vcm.fit`. Only the model's columns are read.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the index of `new`, with NaN where an input is missing. With an interval, the
            columns are ``fit, se, lower, upper``, and ``se`` is the one behind that interval.

        Examples
        --------
        >>> import vcm
        >>> fit = vcm.fit("log(MV) ~ vc(RM | DIS)", vcm.datasets.boston())
        >>> fit.predict({"RM": [6.0, None], "DIS": [3.0, 3.0]}).round(1).tolist()
        [3.0, nan]
        """
        if new is None and features is not None:
            raise VCMError("features= needs new data beside it, for the exposure.")
        table = None if new is None else open_table(self._design, new, features, feature_names)
        design, fit = self._design, self._fit
        return prediction.predictions(design, fit, table, type, interval, level, extrapolate)

    def summary(self) -> Summary:
        """The model, its term tables and any cautions, to print or to render.

        Examples
        --------
        >>> import vcm
        >>> "RM2" in str(vcm.fit("log(MV) ~ vc(RM2 | logDIS)", vcm.datasets.boston()).summary())
        True
        """
        design, fit = self._design, self._fit
        bases = description.basis_in_words(design)
        method = "smoothed by REML" if fit.smooth else "by least squares"
        facts = [
            ("Formula", description.formula_in_words(self.formula)),
            ("Rows", description.rows_in_words(design.rows, design.regression.sample)),
            *([("Curves", f"{bases}, {method}")] if bases else []),
            *error_facts(design, fit),
            (
                "Fit",
                f"R-squared {self.rsquared:.3f} (adjusted {self.rsquared_adj:.3f}), residual sd "
                f"{number(np.sqrt(self.scale))}, edf {self.edf:.1f}",
            ),
            ("Likelihood", f"log {self.llf:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"),
        ]
        tables, notes = (
            description.term_tables(design, fit) + component_tables(design, fit),
            description.fit_notes(design, fit),
        )
        return Summary("Varying-coefficient model", facts, tables, notes)

    @explains_keywords
    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        derivative: int = 0,
        axes: Any = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw each curve with its band, the constant fit, a zero line and a rug.

        Parameters
        ----------
        terms : str or sequence of str, optional
            Which terms to draw; by default all. A factor takes a panel for each contrast.
        level, simultaneous, derivative
            As in `curves`.
        axes, ax : matplotlib axes, optional
            One for each panel; either name will do.

        Examples
        --------
        >>> import vcm
        >>> fit = vcm.fit("log(MV) ~ vc(RM2 + AGE | logDIS)", vcm.datasets.boston())
        >>> len(fit.plot().axes)
        3
        """
        chosen = curves_named(self._design, self._fit, terms, derivative)
        return draw(
            self._design, self._fit, chosen, level, simultaneous, ax if axes is None else axes
        )

    @explains_keywords
    def plot_difference(
        self,
        first: str,
        second: str,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        derivative: int = 0,
        ax: Any = None,
    ) -> "Figure":
        """Draw `difference`, with its band and a zero line.

        Examples
        --------
        >>> import vcm
        >>> fit = vcm.fit("y ~ vc(x1 + x2 | w)", vcm.datasets.simulate(3, p=4).data)
        >>> fit.plot_difference("x2", "x1").axes[0].get_title()
        'x2 - x1'
        """
        chosen = difference_of(self._design, self._fit, first, second, derivative)
        return draw(self._design, self._fit, [chosen], level, simultaneous, ax)

    def _observed(self, exposure: int) -> tuple[pd.Index, str]:
        variable = self._design.exposure(exposure)
        values = self._design.regression.inputs.exposures[:, exposure]
        return pd.Index(from_days(values, variable.kind)), variable.label

    def plot_diagnostics(self, *, axes: Any = None) -> "Figure":
        """Draw residuals against the fit and the exposure, their spread, and a normal Q-Q plot.

        Parameters
        ----------
        axes : four matplotlib axes, optional

        Examples
        --------
        >>> import vcm
        >>> fit = vcm.fit("log(MV) ~ vc(RM2 | logDIS)", vcm.datasets.boston())
        >>> len(fit.plot_diagnostics().axes)
        4
        """
        regression = self._design.regression
        residuals = self.resid.to_numpy() * np.sqrt(regression.sample.prior_weights / self.scale)
        along = self._observed(0) if regression.axes else (pd.RangeIndex(self.nobs), "row")
        return diagnostic_plot.draw_diagnostics(self._fit.fitted, residuals, *along, axes)

    def _sections(self) -> list[Section]:
        curves = Section(
            "Coefficient curves",
            "Each curve has its 95% pointwise band. The dashed line is the coefficient when no "
            "effect may vary, and the ticks are the observed exposures.",
            pictures(
                lambda axes: self.plot(axes=axes),
                len(curves_named(self._design, self._fit, None, 0)),
            ),
        )
        diagnostics = Section(
            "Diagnostics",
            "Lines join binned means. A trend suggests a missing term; a changing spread calls "
            "for a robust covariance.",
            pictures(lambda axes: self.plot_diagnostics(axes=axes), diagnostic_plot.PANELS),
        )
        return [curves, diagnostics] if curves.pictures else [diagnostics]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that `vcm.load` reads, in this and every later version.

        The file holds the fitted rows of the model's own columns, and no others.

        Examples
        --------
        >>> import os, tempfile, vcm
        >>> fit = vcm.fit("log(MV) ~ vc(RM2 | logDIS)", vcm.datasets.boston())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(os.path.join(folder, "model.vcm"))
        ...     os.listdir(folder)
        ['model.vcm']
        """
        storage.write(path, self._saved())

    def _saved(self) -> SavedModel:
        return SavedModel(self._software, self._design, self._fit, None)
