"""The result of `vcm.fit` on a list of completed tables.

results       `PooledResults`, which adds the missing information to a fit's tables
predictions   pools the predictions and contrasts that depend on more than the coefficients
"""
