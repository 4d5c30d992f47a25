"""Variational empirical Bayes for a regression on many candidates, with a spike-and-slab prior.

Model averaging is built on it, and selection uses it to propose a new starting model. A *sweep*
updates every candidate's posterior once. A *run* is a sequence of sweeps from one starting point.
`vcm.engine.screening` defines the other basic terms.

runs       `VariationalRuns`, the entry point: several runs that share each pass over the columns
responses  the working response and weights that the updates fit, for each family
mixture    the prior that all candidates share, and one candidate's posterior
sweep      the updates for one batch of columns
scaling    the transformation of each candidate's design to orthonormal columns
kernel     the compiled version of `sweep`, with `compiled_posterior` for one candidate's update
"""
