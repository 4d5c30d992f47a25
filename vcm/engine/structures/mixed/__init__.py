"""Random effects, and errors that are autocorrelated along a series.

    y = X b + Z u + e,  u ~ N(0, F F' sigma^2),  corr(e_s, e_t) = rho^|s - t|

The variances are estimated by REML, and the rows are then whitened, so that the core sees a problem
with independent rows. Other families integrate u out by Laplace's approximation or by quadrature.
The core reaches all of this through `structure.Mixed`, except the HAC covariance, which is a
subclass of `Covariance`.

structure            `Mixed` and `UnmodelledSeries`: the structures of such regressions
variances            estimates the variances and the autocorrelation by REML
cross_products       the cross-products that REML needs, as a function of the variances
dense_crossing       those cross-products and their gradient, for a moderate number of crossed
effects whitening            `MixedErrors`: makes the rows independent, given the variances
precision_factors    the Cholesky factor of the precision matrix of nested or crossed effects
identifiability      checks whether the data can estimate a random effect's variance
random_curves        `RandomCurve`: a random term that gives each subject a curve
laplace              fits random effects in any family, by Laplace's approximation
solution             `MixedSolution`: a Laplace fit, whose covariance allows for estimated variances
quadrature           decides when a random intercept needs adaptive quadrature, and fits it so
adaptive_quadrature  integrates each subject's likelihood over its random intercept
marginal_likelihood  the likelihood of the coefficients, with the random intercept integrated out
intercept_problem    the working linear mixed model of a fit by quadrature or with a frailty
joint_intercept      a random intercept in a family with joint parameters, such as the ordinal
subjects             the standard errors of predictions for particular subjects
hac                  the Newey-West (HAC) covariance
serial_bias          corrects the downward bias of the Newey-West covariance
"""
