"""Model averaging over all the candidates.

ensemble      `average`: the way in; variational runs from several starts, and their mixture
sharing       a term's probability, shared with those that could stand in for it
contribution  what the averaged curves add to a prediction
"""
