"""A fitted model's arrays, on new rows.

inputs        the covariates, exposures and subjects
scenario      the fitted rows, or a typical one, with some variables changed
wide_columns  the many columns of an averaged model
"""
