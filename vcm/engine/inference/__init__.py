"""Covariances, confidence bands and tests for a fitted model.

Throughout this folder, the *effects* are the coefficients of the design's orthonormal columns Q, as
in R's ``lm``. A *unit* is an independent row or cluster. Other code enters through
`assembly.inference.infer`, which calls `fit.fit_of`.

fit                `Fit`: a `Solution` with its covariances, tests and measures of fit
covariances        one class for each ``cov_type``, with its tests
covariance         adds the error of smoothing to a covariance, for confidence bands
smoothing_error    the bias of smoothing, and the uncertainty of the smoothing parameters
estimates          `Estimates`: coefficients, their covariance, and predictions
parameter_errors   the errors of a family's joint parameters, such as ordinal thresholds
curves             curves, their derivatives and their differences, with confidence bands
margins            the mean response of some rows, with its gradient
term_tests         tests that each term is zero, constant or linear
typical_intercepts averages and tests an intercept's curve at typical covariates
hypotheses         expresses those null hypotheses as directions among the effects
f_tests            `Test`: the result of a test; and tail probabilities of F and beta
hotelling          the score test that every robust covariance uses
crossed_clusters   the covariance of scores under multiway clustering
wald               a small-sample robust test, for a term that depends on few units
lag_windows        the weights of neighbouring rows in a HAC covariance
false_discoveries  Benjamini and Hochberg's false discovery rates
calibration        adjusts the smallest p-value of several nested tests
nesting            tests each model against a larger one that contains it
residuals          Pearson, deviance and quantile residuals for any family
"""
