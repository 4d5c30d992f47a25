"""Model averaging over all the candidates, by variational empirical Bayes.

ensemble  `average`: the way in; several starts, and how they are combined
chains    `Chains`: runs of the updates, which share each pass over the columns
mixture   the prior that all candidates share, and one candidate's posterior
sweep     the updates of one batch of columns
scaling   each column's own orthonormal coordinates
kernel    the compiled twin of the sweep
contribution  what the averaged curves add to a prediction
sharing   a term's probability, shared with those that could stand in for it
"""
