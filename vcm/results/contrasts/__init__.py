"""Differences and ratios between two sets of predictions, with errors by the delta method.

table              the entry point: pairs the rows, groups them, and tabulates the results
linearised         averages of predictions with their gradients, and their standard errors
means              the gradients of linear predictors and of means
survival           the gradients of survival probabilities and of risks
joint_predictions  predictions that depend on a family's parameters, as ordinal probabilities do
matrix             the design matrix of new rows, for ``predict(type="matrix")``
"""
