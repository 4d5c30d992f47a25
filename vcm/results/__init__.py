"""The objects that `vcm.fit`, `vcm.select`, `vcm.screen` and `vcm.average` return.

fit, select, screen, average
                 the result class of each of those functions
pooled           the result of a fit to several imputations
base             their base class, which prints the summary and writes the HTML report
attributes       the numerical attributes of a fit, such as `params` and `aic`
fit_plots        the plotting methods of a fit
scan_table       the table of all the candidates in a screening
candidate_table  the p-values and selection frequencies of all the candidates in a selection
trace            the record of the steps of a selection
averaged         the candidates' curves in an averaged model, and their part in a prediction
curves           tables of coefficient curves, with their bands
reference        curves and surfaces less their values at a reference
contrasts        differences and ratios between predictions, and the matrix of the predictor
surfaces         tables of coefficient surfaces, with their bands
margins          average marginal effects on the response
prediction       predictions and their intervals
level_chances    the probability of each level of an ordinal response
survival         survival curves from a Cox model
typical          the predicted response along an exposure, at typical values of other variables
intercepts       the Intercept row of a term table, at typical covariates or at zero
residuals        quantile and scaled residuals, and their diagnostic plots
dependence       tables of random effects and variance components
absorbed         the estimates of absorbed fixed effects
variance         the error variance, in a fit with ``variance=``
appearance       checks and applies the options that change how a plot looks
panels           the values and labels in a plot of coefficients
maps             the grid on which a surface is drawn
spreads          the values in a plot of the errors' standard deviation
subjects         the values in a plot of the subjects' own curves
table            `vcm.table`, which sets out the effects of models for a paper
text             the wording of summaries, notes and warnings
saved            the file format of saved models
damage           turns a loaded model's numerical failure into an error that blames its file
output           writes a file atomically, and checks its suffix
"""
