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
from vcm.engine.families.choice import parameters_of
from vcm.engine.families.student import Student
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.inference.residuals import deviance_residuals, pearson_residuals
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
from vcm.results.dependence import (
    component_frame,
    component_tables,
    dispersion_of,
    effect_frames,
    error_facts,
)
from vcm.results.family_description import family_facts, fit_in_words, ratio_table
from vcm.results.residuals import draw_residuals, means_of, quantiles_of
from vcm.results.saved import storage
from vcm.results.saved.schema import SavedModel
from vcm.results.survival import survival_curves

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
    def family(self) -> str:
        """The family's name, such as ``"binomial"`` or ``"cox"``."""
        return self._design.family.name

    @property
    def link(self) -> str:
        """The link's name, such as ``"logit"``."""
        return self._design.family.link.name

    @property
    def family_params(self) -> dict[str, float]:
        """The negative binomial's ``theta``; the ``df`` and ``spread`` of ``"t"``; or nothing."""
        return parameters_of(self._design.family)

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
        """The error variance of a row of weight 1: the residual sum of squares over `df_resid`.

        In other families it is the dispersion: 1, or Pearson's estimate. For ``"t"`` it is the
        square of the errors' spread.
        """
        family = self._design.family
        return (
            family.spread**2
            if isinstance(family, Student)
            else dispersion_of(self._design, self._fit)
        )

    @property
    def deviance(self) -> float:
        """As in R's ``glm``, given any random effects. Cox's is -2 log partial likelihood."""
        return self._fit.deviance

    @property
    def null_deviance(self) -> float:
        """That of the intercept alone, with any offset."""
        return self._fit.null_deviance

    @property
    def concordance(self) -> float | None:
        """Harrell's C of a Cox model: the share of comparable pairs that it ranks rightly."""
        found = self._fit.reweighting
        return (
            None
            if found is None or self._design.regression.follow_up is None
            else found.concordance
        )

    @property
    def rsquared(self) -> float:
        """The share of variation explained, after any offset; uncentred without an intercept.

        Random effects count as explained, and autocorrelation does not. In other families it is
        the share of the deviance explained.
        """
        left = self._fit.deviance
        if self._fit.variances is not None and self._fit.reweighting is None:
            left = float(self._design.regression.sample.prior_weights @ self.resid**2)
        return 1 - left / self._fit.null_deviance

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for `edf`."""
        return 1 - (1 - self.rsquared) * (self.nobs - self._fit.has_intercept) / self.df_resid

    @property
    def llf(self) -> float:
        """The log-likelihood, with any random effects integrated out. It is not REML's.

        Cox's is the partial one. A quasi-likelihood has none, so this, `aic` and `bic` are NaN.
        """
        return self._fit.log_likelihood

    @property
    def aic(self) -> float:
        """``-2 llf + 2 edf``. As in statsmodels the variance is not counted, so R's is 2 more.

        The parameters of random effects, of an autocorrelation, and a family's estimated
        `family_params` are counted with `edf`.
        """
        return -2 * self.llf + 2 * self._counted_parameters()

    @property
    def bic(self) -> float:
        """``-2 llf + edf log(nobs)``. As in R, Cox's model counts the events and not the rows."""
        regression = self._design.regression
        count = self.nobs if regression.follow_up is None else regression.response.sum()
        return float(-2 * self.llf + self._counted_parameters() * np.log(count))

    def _counted_parameters(self) -> float:
        return (
            self.edf
            + self._design.regression.dependence.parameters
            + len(self._design.family.estimated)
        )

    def _by_row(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._design.rows.labels.copy(), name=name, copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted response with any random effects, on the index of the rows used.

        It is what `predict` gives: a probability, a mean, or in Cox's model a relative risk.
        """
        return self._by_row(self._fit.fitted, "fit")

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`; in Cox's model, the martingale residuals."""
        return self._by_row(self._design.regression.response - means_of(self._fit), "resid")

    @property
    def resid_pearson(self) -> pd.Series:
        """`resid` over the root of the family's variance, as in R's ``glm``."""
        design = self._design
        return self._by_row(
            pearson_residuals(design.family, design.regression, means_of(self._fit)), "resid"
        )

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed root of each row's deviance, as in R's ``glm`` and ``coxph``."""
        design = self._design
        return self._by_row(
            deviance_residuals(design.family, design.regression, means_of(self._fit)), "resid"
        )

    @property
    def resid_quantile(self) -> pd.Series:
        """Residuals that are standard normal if the model is right, even for counts.

        A count or a censored time covers a range of quantiles, and one is drawn with a fixed seed.
        """
        if (residuals := quantiles_of(self._design, self._fit)) is None:
            raise VCMError(f"The {self.family} family has no quantiles. Use resid_deviance.")
        return self._by_row(residuals, "resid")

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
        transform: str | None = None,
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
        transform : {None, "exp"}
            ``"exp"`` gives odds, rate or hazard ratios, with ``se`` by the delta method.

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
        return curve_frame(self._design, chosen, at, level, simultaneous, transform)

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
        transform: str | None = None,
    ) -> pd.DataFrame:
        """One curve less another, with a band that allows for their covariance.

        Parameters
        ----------
        first, second : str
            As `curves` names them, such as ``"Diet[T.3]"`` and ``"Diet[T.2]"``.
        at, level, simultaneous, derivative, transform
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
        return curve_frame(self._design, [chosen], at, level, simultaneous, transform)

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
        times: Any = None,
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
        type : {"response", "link", "terms", "survival"}
            ``"response"`` is the mean or the probability; in Cox's model, the risk relative to a
            row at the covariates' means. ``"link"`` is the linear predictor, and ``"terms"`` a
            frame of the contributions that add up to it. ``"survival"`` gives a frame with the
            chance of surviving past each of the `times`.
        times : array-like, optional
            By default, up to 100 of the times of the events.
        features, feature_names : optional
            As in `vcm.fit`. Only the model's columns are read.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the index of `new`, with NaN where an input is missing. With an interval, the
            columns are ``fit, se, lower, upper``, and ``se`` is the one behind that interval.
            For survival, each of those four holds a column for each time.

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
        prediction.require_options(design, type, times, interval, level, extrapolate)
        if type == "survival":
            return survival_curves(design, fit, table, times, interval, level, extrapolate)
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
        if fit.reweighting is not None and not fit.smooth:
            method = "by maximum likelihood"
        facts = [
            ("Formula", description.formula_in_words(self.formula)),
            ("Rows", description.rows_in_words(design.rows, design.regression.sample)),
            *family_facts(design),
            *([("Curves", f"{bases}, {method}")] if bases else []),
            *error_facts(design, fit),
            ("Fit", self._fit_in_words()),
        ]
        if not np.isnan(self.llf):
            facts.append(
                ("Likelihood", f"log {self.llf:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}")
            )
        tables, notes = (
            description.term_tables(design, fit)
            + ratio_table(design, fit)
            + component_tables(design, fit),
            description.fit_notes(design, fit),
        )
        return Summary("Varying-coefficient model", facts, tables, notes)

    def _fit_in_words(self) -> str:
        if self._fit.reweighting is not None:
            return fit_in_words(self._design, self._fit)
        return (
            f"R-squared {self.rsquared:.3f} (adjusted {self.rsquared_adj:.3f}), residual sd "
            f"{number(np.sqrt(self.scale))}, edf {self.edf:.1f}"
        )

    @explains_keywords
    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        derivative: int = 0,
        transform: str | None = None,
        axes: Any = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw each curve with its band, the constant fit, a zero line and a rug.

        Parameters
        ----------
        terms : str or sequence of str, optional
            Which terms to draw; by default all. A factor takes a panel for each contrast.
        level, simultaneous, derivative, transform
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
            self._design,
            self._fit,
            chosen,
            level,
            simultaneous,
            transform,
            ax if axes is None else axes,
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
        transform: str | None = None,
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
        return draw(self._design, self._fit, [chosen], level, simultaneous, transform, ax)

    def plot_diagnostics(self, *, axes: Any = None) -> "Figure":
        """Draw residuals against the fit and the exposure, their spread, and a normal Q-Q plot.

        Beyond least squares they are `resid_quantile`, or `resid_deviance` for a quasi-likelihood.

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
        return draw_residuals(self._design, self._fit, axes)

    def _sections(self) -> list[Section]:
        transform = "exp" if self._design.family.ratio else None
        curves = Section(
            "Coefficient curves",
            "Each curve has its 95% pointwise band. The dashed line is the coefficient when no "
            "effect may vary, and the ticks are the observed exposures.",
            pictures(
                lambda axes: self.plot(transform=transform, axes=axes),
                len(curves_named(self._design, self._fit, None, 0)),
            ),
        )
        diagnostics = Section(
            "Diagnostics",
            "Lines join binned means. A trend suggests a missing term; a changing spread calls "
            f"for {'' if self._fit.reweighting is None else 'another family, or '}a robust "
            "covariance.",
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
