"""What can be said about a solution: covariances, bands and tests.

fit              `infer`: the way in, from a `Solution` to a `Fit`
error_model      what the errors are taken to be
estimates        coefficients, their covariance, and predictions
curves           curves, derivatives and differences, with bands
subjects         predictions for particular subjects
covariance       assembles the covariances, from the next three
sandwich         robust, cluster and HAC covariances
serial_bias      what a HAC covariance leaves out; both sum over `lag_windows`
smoothing_error  the bias and uncertainty of smoothing
marginal_information  what doubt about a mixed model's variances adds
term_tests       the two tests of each term, from the next four
hypotheses       what is tested
f_tests          F tests, and their robust forms
wald             the robust test for a term that few units carry
calibration      the allowance for testing several shapes
nesting          models against larger ones
restricted_fits  likelihood-ratio tests, and the null deviance
cox_sandwich     robust covariances and tests for Cox's model
concordance      how well that model ranks the rows
survival         its cumulative hazards
residuals        residuals for any family, and intervals for a new response
residual_checks  dependence that the model ignores
"""
