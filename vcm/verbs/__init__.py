"""The analyses that the package offers, called verbs. Each module runs one from start to end.

fit      fits a model, and computes its confidence bands and tests
imputed  fits a model to each of several completed tables, and pools the fits
screen   ranks the candidate terms by what each explains on its own
select   searches among the candidate terms, and fits the chosen model
average  averages over models of the candidate terms
anova    tests nested models against each other
load     reads a saved model
checks   errors and warnings about random effects and variance models, shared by the verbs
"""
