"""The choice of terms.

inis       `select`: the way in; rounds of screening and penalised fits
control    `Control`: the user's settings
strategy   the separate choices that those settings stand for
size_cap   how large a model may grow
pool       a few candidates, and the refit of any model among them
previews   the deviances of many neighbouring models at once
criterion  what a model scores
path       models along a grid of lambda, from the next two
cross_validation  lambda by held-out error
penalties  a value, a slope and a curvature each
solver     group-penalised least squares
search     the state of a search
local_search  its end, with ways out of a local minimum
remaining  signal that is spread over many candidates
long_path  the path that cross-validation chooses from
spread_signal      whether a ridge regression would describe the data better
conditional_tests  a test of every candidate, given the other selected terms
covariance_tests   the score tests behind those
column_sample      a sample of the columns, and its principal components
stability  how often each candidate is selected in subsamples
stand_ins  what could replace a chosen term
stepwise   single steps that improve the criterion
evidence   the robust check that each term must pass
"""
