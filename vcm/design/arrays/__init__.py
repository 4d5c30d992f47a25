"""Build the arrays that the engine takes from a model frame.

builder           `build_design`, the entry point for a fit
candidates        `Catalogue`, the entry point for a search among candidate terms
imputed           builds the designs of several completed tables, on common bases
kinship           turns ``kinship=`` into the relatedness that a screen adjusts for
design            `Design`: the engine's regression, with the names of its parts
recipe            `Recipe`: how to build the same arrays from new data
encoding          turns terms into covariate columns, with contrasts for factors
single_precision  restores exact collinearity that rounding to float32 has broken
roles             builds the exposures' axes, and checks variables that must be numeric
surface_axes      checks the two exposures of a surface, and builds its basis
strays            finds coordinates that are probably mistakes
dependence        builds the random terms, and orders the rows into time series
subject_curves    builds the random terms that give each subject its own curve
possible_units    finds the columns that could identify units which the model does not name
diagnosis         `Diagnosis`: what the checks of a fit's residuals found
responses         converts the response to numbers, and validates it
ordered_levels    numbers the levels of an ordinal response
label_meanings    guesses which of a binary response's two labels is the event
weight_scale      decides whether weights are counts or sampling weights, and scales them
follow_up         builds the times and strata of a survival model
causes            reads the status of a model with competing risks
time_copies       detects variables that are the follow-up time under another name
"""
