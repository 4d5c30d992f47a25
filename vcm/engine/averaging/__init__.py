"""Model averaging over all the candidates.

ensemble          `average`: the way in; five models, weighed by cross-validation
spike_and_slab    the two Bayesian members, and each candidate's probability of an effect
sharing           a term's probability, shared with those that could stand in for it
lasso             the lasso member
ridge             the two ridge members
standard_columns  the products with all the columns that those three need
base_terms        the terms that every member fits without a penalty
stacking          the members' weights
curves            all the candidates' curves in one model, and the mixture of several models
contribution      what the averaged curves add to a prediction
"""
