"""Cox's model, whose hazard is ``h0(t) exp(eta)`` with an unspecified baseline hazard h0.

Each event is compared with the rows that are at risk at its time, which gives the partial
likelihood. `structure.Survival` supplies that likelihood to the core's solver. The family,
`families.cox`, only says that an event is a Poisson count given the baseline.

structure           `Survival`: the structure of a Cox regression
follow_up           `FollowUp` and `RiskSets`: which rows are at risk at each event time
competing_risks     the weights that keep rows with a competing event at risk, for ``cause=``
partial_likelihood  the partial likelihood, its information and its scores, with Efron's ties
many_fits           the partial likelihoods of many small models at once
frailty_likelihood  the penalised partial likelihood of a model with a random intercept (a frailty)
frailty             estimates the variance of the frailty
episodes            splits follow-up into a few intervals, to search for time-varying effects
hazards             cumulative hazards and their standard errors
concordance         Harrell's C, which measures how well a fit ranks the rows by risk
"""
