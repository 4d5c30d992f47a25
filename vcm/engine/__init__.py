"""Arrays in, arrays out: no pandas, and no names. Each folder imports only those below it.

selection   which candidates to keep: INIS, penalties, criteria, finishing steps
averaging   model averaging over all the candidates
variational the updates that both of those use
screening   passes over all the candidates
inference   covariances, bands and tests
fitting     point estimates: least squares, REML, reweighting
families    kinds of response
model       bases, samples, regressions, working problems and correlations
numerics    linear algebra, threads and array types
"""
