"""The numerical results of a fit, under the names that statsmodels gives them."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from vcm.design.arrays.design import Design
from vcm.engine.families.derived import estimated_count, expected_responses
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.inference.residuals import deviance_residuals, pearson_residuals
from vcm.engine.model.ladder import sizes_of
from vcm.errors import VCMError
from vcm.keywords import explains_keywords
from vcm.results.absorbed import level_effects
from vcm.results.base import Results
from vcm.results.dependence import component_frame, effect_frames
from vcm.results.level_chances import chance_frame
from vcm.results.residuals import quantile_residuals_of
from vcm.results.table.precedence import prefer_plug_in


@dataclass(frozen=True, eq=False, repr=False)
class FitAttributes(Results):
    """The measures of fit, the residuals and the coefficients of a `FitResults`."""

    _design: Design
    _fit: Fit

    def __post_init__(self) -> None:
        prefer_plug_in(FitAttributes)

    @property
    def formula(self) -> str:
        """The model's formula, which `vcm.fit` accepts."""
        return self._design.formula

    @property
    def cov_type(self) -> str:
        """The name of the covariance estimator used for the standard errors, bands and tests."""
        return self._fit.covariance.name

    @property
    def family(self) -> str:
        """The family's name, such as ``"binomial"`` or ``"cox"``."""
        return self._design.family.name

    @property
    def link(self) -> str:
        """The link's name, such as ``"logit"``."""
        return self._design.family.link.name

    @property
    def family_params(self) -> dict[str, Any]:
        """The family's own parameters, by name.

        The negative binomial has ``theta``. The ``"t"`` family has ``df`` and ``spread``, which is
        the scale of its errors. ``"ordinal"`` has ``thresholds``, ``"beta"`` has ``precision``, and
        ``"tweedie"`` has ``power`` and ``phi``. A family without parameters gives an empty dict.
        """
        return self._design.family.parameters

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.regression.sample.size

    @property
    def in_sample(self) -> np.ndarray:
        """A boolean array that is True for each row of the data that was used.

        It can be passed as ``subset=``, to fit another model to the same rows.
        """
        if (used := self._design.rows.used) is None:
            raise VCMError(
                "This model was saved before vcm recorded the positions of its rows. Their "
                "labels are in resid.index."
            )
        return used.copy()

    @property
    def edf(self) -> float:
        """The total effective degrees of freedom, including those of any absorbed fixed effects.

        Without smoothing, this is the rank of the design matrix.
        """
        return float(self._fit.edf.sum()) + self._design.regression.structure.absorbed_rank

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom, ``nobs - edf``."""
        return self.nobs - self.edf

    @property
    def scale(self) -> float:
        """The error variance of a row of weight 1: the residual sum of squares over `df_resid`.

        In families other than the Gaussian it is the dispersion, which is either 1 or Pearson's
        estimate. For ``"t"`` it is the square of ``spread`` in `family_params`. With ``variance=``
        it is the geometric mean of the rows' variances.
        """
        return self._design.family.scale(self._fit.dispersion)

    @property
    def deviance(self) -> float:
        """The residual deviance as in R's ``glm``, conditional on any random effects.

        In a Cox model it is -2 times the log partial likelihood.
        """
        return self._fit.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of the model that has only an intercept and any offset."""
        return self._fit.null_deviance

    @property
    def concordance(self) -> float | None:
        """Harrell's C of a Cox model: the share of comparable pairs that it orders correctly.

        It is None for other models.
        """
        return self._fit.concordance

    @property
    def rsquared(self) -> float:
        """The share of the variation that the model explains, after any offset is subtracted.

        Without an intercept it is the uncentred R-squared. Absorbed and random effects count as
        explained, and autocorrelation does not. In families other than the Gaussian it is the share
        of the deviance explained.
        """
        regression = self._design.regression
        left = self._fit.deviance
        # Under variance=, the deviance is dominated by the rows with the smallest variance.
        if regression.precisions is not None:
            weights = regression.sample.prior_weights
            target = regression.response - regression.inputs.offset
            level = np.average(target, weights=weights) if self._fit.has_intercept else 0.0
            return float(1 - weights @ self.resid**2 / (weights @ (target - level) ** 2))
        if regression.structure.whitens_residuals:
            left = float(np.sum(self.resid_deviance.to_numpy() ** 2))
        return 1 - left / self._fit.null_deviance

    @property
    def rsquared_within(self) -> float | None:
        """The within R-squared, or None if the model has no absorbed fixed effects.

        It is the share that the model explains of the variation left by the fixed effects alone.
        """
        if (within := self._fit.deviance_within) is None:
            return None
        return 1 - self._fit.deviance / within

    @property
    def rsquared_adj(self) -> float:
        """The adjusted R-squared, which counts `edf` as the number of parameters."""
        df_null = self.nobs - 1 if self._fit.has_intercept else self.nobs
        return 1 - (1 - self.rsquared) * df_null / self.df_resid

    @property
    def llf(self) -> float:
        """The log-likelihood, with any random effects integrated out.

        It is the ordinary likelihood, and not the restricted (REML) one. In a Cox model it is the
        log partial likelihood. The quasi families and surveys have no likelihood, so `llf`, `aic`
        and `bic` are NaN for them.
        """
        return self._fit.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's information criterion, ``-2 llf + 2 edf``.

        The error variance is not counted as a parameter. That follows statsmodels; R counts it, so
        its AIC is larger by 2. The parameters of random effects, of an autocorrelation and of
        ``variance=``, and any estimated `family_params`, are added to `edf`.
        """
        return -2 * self.llf + 2 * self._counted_parameters()

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, ``-2 llf + edf log(nobs)``.

        Parameters are counted as in `aic`. A Cox model uses the number of events in place of
        `nobs`, as R does.
        """
        count = self._design.regression.structure.observations(self._design.regression)
        return float(-2 * self.llf + self._counted_parameters() * np.log(count))

    def _counted_parameters(self) -> float:
        log_variance = self._fit.log_variance
        return (
            self.edf
            + (0.0 if log_variance is None else float(log_variance.edf.sum()) - 1)
            + self._design.regression.dependence.parameters
            + estimated_count(self._design.family)
        )

    def _by_row(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._design.rows.labels.copy(), name=name, copy=True)

    @property
    def fittedvalues(self) -> Any:
        """The fitted response with any random or absorbed effects, on the index of the rows used.

        It is what `predict` gives: a probability, a mean, or in a Cox model a relative risk. An
        ordinal model gives a frame, with the probability of each level.
        """
        design = self._design
        if design.levels:
            return chance_frame(design, self._fit.fitted, design.rows.labels.copy())
        return self._by_row(expected_responses(design.family, self._fit.fitted), "fit")

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`. In a Cox model, these are the martingale residuals.

        In an ordinal model, each is the number of the row's level minus its expected number.
        """
        expected = expected_responses(self._design.family, self._fit.means)
        return self._by_row(self._design.regression.response - expected, "resid")

    @property
    def resid_pearson(self) -> pd.Series:
        """The Pearson residuals, as in R's ``glm``.

        Each is `resid` divided by the square root of the family's variance function.
        """
        design = self._design
        return self._by_row(
            pearson_residuals(design.family, design.regression, self._fit.means), "resid"
        )

    @property
    def resid_deviance(self) -> pd.Series:
        """The deviance residuals, as in R's ``glm`` and ``coxph``.

        Each is the signed square root of a row's contribution to the deviance.
        """
        design = self._design
        return self._by_row(
            deviance_residuals(design.family, design.regression, self._fit.means), "resid"
        )

    @property
    def resid_quantile(self) -> pd.Series:
        """The randomised quantile residuals, which are standard normal if the model is right.

        That holds even for counts. A count or a censored time corresponds to a range of quantiles,
        from which one is drawn with a fixed seed.
        """
        if (residuals := quantile_residuals_of(self._design, self._fit)) is None:
            raise VCMError(
                f"The {self.family} family specifies no distribution, so it has no quantiles and "
                "no quantile residuals. Use resid_deviance."
            )
        return self._by_row(residuals, "resid")

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The predicted random effects: a frame for each grouping, with a row for each level."""
        return effect_frames(self._design, self._fit)

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """The estimated effect of each level, for each grouping after the formula's ``|``.

        The effects of the first grouping include the intercept. In every other grouping, the first
        level is the reference and its effect is zero.
        """
        return level_effects(self._design, self._fit)

    @property
    def variance_components(self) -> pd.DataFrame:
        """A frame of the variances of the random effects, followed by the residual variance.

        Its columns are ``group, term, variance, sd`` and the correlations. ``correlation`` is an
        effect's correlation with the first effect of the same term, ``correlation_2`` with the
        second, and so on. A random curve, such as ``(s(t) | id)``, has rows for the mean square of
        its level, of its linear trend and of its nonlinear part (``bends``).
        """
        return component_frame(self._design, self._fit)

    @property
    def autocorrelation(self) -> float | None:
        """The correlation of errors one time step apart, or None without ``correlation="ar1"``.

        The summary gives the length of the step.
        """
        if self._design.regression.dependence.autoregressive is None:
            return None
        return self._fit.variances.autocorrelation

    @property
    def params(self) -> pd.Series:
        """The estimated coefficients.

        A constant coefficient has the name of its column. The B-spline coefficients of a curve are
        called ``name[1]``, ``name[2]``, and so on.
        """
        prefer_plug_in(FitAttributes)  # maketables asks for this first, if imported after the fit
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
        """The t statistics, ``params / bse``."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`. For the tests of whole curves, see `tidy`."""
        return 2 * scipy.special.stdtr(self._parameter_df(), -self.tvalues.abs())

    @explains_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for `params`, in the columns 0 and 1 as in statsmodels.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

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

    # These members are the plug-in protocol of the package maketables. The module that serves them
    # builds on this class, so it is imported only when they are used.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        from vcm.results.table.plug_in import coefficient_table

        return coefficient_table(self)

    def __maketables_stat__(self, key: str) -> Any:
        from vcm.results.table.plug_in import statistic

        return statistic(self, key)

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        from vcm.results.table.plug_in import covariance_info

        return covariance_info(self)

    @property
    def __maketables_depvar__(self) -> str:
        return self._design.response

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(grouping.label for grouping in self._design.absorbed) or None

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "se_type"]

    def _parameter_df(self) -> np.ndarray:
        return np.repeat(self._fit.estimates.block_df, sizes_of(self._design.regression))

    def _parameters(self) -> tuple[list[str], np.ndarray]:
        """Return the names of `params`, and the matrix that gives them from the coefficients."""
        coordinates = self._fit.estimates.coordinates
        names = []
        rows = [np.zeros((0, coordinates.width))]
        for index, (name, block) in enumerate(
            zip(self._design.names, coordinates.blocks, strict=True)
        ):
            rows.append(coordinates.to_splines(index))
            size = len(rows[-1])
            names += [name] if block.axis is None else [f"{name}[{k + 1}]" for k in range(size)]
        return names, np.vstack(rows)
