"""What can be said about a solution: covariances, bands and tests.

fit              `infer`: the way in, from a `Solution` to a `Fit`
estimates        coefficients, their covariance, and predictions
curves           curves, derivatives and differences, with bands
covariance       assembles the covariances, from the next two
sandwich         robust and cluster covariances
smoothing_error  the bias and uncertainty of smoothing
term_tests       the two tests of each term, from the next one
hypotheses       F tests, and their robust forms
nesting          one model against a larger one
"""
