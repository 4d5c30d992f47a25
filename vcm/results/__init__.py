"""What the verbs return.

fit, select, screen, average
                     the result objects, on `base`
attributes           the numbers of a fit, by name
description          a fit's term table, and the words of its summary
family_description   what a summary says of the family
family_notes         what can go wrong in one
curves, prediction   curves and predictions, labelled
survival, residuals  survival curves, and residuals
fitting              from a model frame to its fit
dependence, cautions random effects and autocorrelation: those modelled, and those ignored
averaging, averaged  an average over the candidates, and its record
screening            from a model frame to its screening
search, trace        a search of given rows, and its record
anova                comparisons of fits
loading, saved       saved models
output               writing any file atomically
"""
