"""The analyses that `vcm.api` offers. Each reads from top to bottom as the analysis that it runs.

fit      curves, bands and tests
screen   one pass over the candidates
select   a search, and the fit of what it finds
average  an average over models of the candidates
anova    comparisons of fits
load     a saved model
checks   what several of them refuse
"""
