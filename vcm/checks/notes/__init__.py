"""The summary's notes on residuals that contradict the model. Each gives a remedy to paste.

dependence        residuals that are correlated within groups, or along a series
repeated_units    residuals that are correlated within a column that the model does not name
spatial           residuals that are correlated between neighbouring places
unequal_variance  residuals whose variance changes with a variable
standard_errors   standard errors that robust ones show to be too small
excess_zeros      counts with far more zeros than their model allows
influence         a few rows that change an estimate or a test
sparse_data       curves and averages that depend on sparse parts of the data
"""
