"""Build a fitted model's arrays for new rows, in order to predict them.

inputs          reads the covariates, exposures and grouping levels from new data
scenario        sets variables to chosen values, in the fitted rows or in one typical row
typical_curves  expresses an intercept's curve at typical covariates in the fit's coefficients
wide_columns    finds the many candidate columns of an averaged model in new data
"""
