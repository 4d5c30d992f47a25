"""The statistics, on arrays alone: there is no pandas here, and no column has a name.

Each folder imports only those below it. The core is all that a plain fit or selection needs, and
it imports none of the optional features.

imputation   pools the fits of several completed tables
assembly     joins the features to the core: the way in, for a fit and its inference

The optional features:
scan         a p-value and an effect size for every candidate, also for alleles and relatives
variance     errors whose variance has a regression of its own
structures   what ties rows together: random effects and series, survival, absorbed effects
survey       the covariance and the design effect of a sample survey
surfaces     coefficients that vary over a map, or over two exposures

The core:
selection    the choice of candidates: INIS, penalties, criteria and a local search
averaging    model averaging over all the candidates
variational  the variational updates that both of those use
screening    passes over all the candidates, which give each one's marginal utility
inference    covariances, confidence bands and tests
fitting      point estimates: least squares, REML and Fisher scoring
families     the distribution of one row's response
model        bases, samples, regressions and working problems
numerics     linear algebra, threads and array types
"""
