"""Design-based inference for sample surveys, ``cov_type="survey"``.

The estimates are those of the weighted fit. Their covariance is Binder's (1983) linearisation, with
the primary sampling units taken as drawn with replacement within strata.

It attaches in two places. `Survey` is one more `Covariance`, and ``assembly/estimation.py`` chooses
the smoothing parameters again once the design effect is known.

covariance      `Survey`: the stratified sandwich, its degrees of freedom and its tests
design_effect   the factor by which a design inflates the variance that smoothing assumes
"""
