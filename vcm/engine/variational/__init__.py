"""Variational empirical Bayes over many candidates. Both averaging and selection rest on it.

runs     several runs of the updates, which share each pass over the columns
responses  what they take the response to be
mixture  the prior that all candidates share, and one candidate's posterior
sweep    the updates of one batch of columns
scaling  each column's own orthonormal coordinates
kernel   the compiled twin of the sweep
"""
