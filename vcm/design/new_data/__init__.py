"""A fitted model's arrays, on new rows.

inputs        the covariates, exposures and subjects
wide_columns  the many columns of an averaged model
"""
