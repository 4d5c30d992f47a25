"""Saved models. No name in a file comes from a class or a field, so code may be renamed freely.

A model is converted to a document, which is a nested dict of plain values and arrays. Each schema
module writes and reads one part of that document.

storage            the entry points `write` and `read`, which check a file's format number
archive            stores a document in a zip file, as JSON and ``.npy`` arrays
entry              `Entry`, which checks each value of a document as it is read
schema             the whole document in formats 2 to 4, and the rules for adding keys
design_schema      the model's data and terms
fit_schema         the estimates and tests
diagnosis_schema   what the checks of the residuals found
selection_schema   the record of a selection
average_schema     the candidates' curves in an averaged model
recipe_schema      the recipe that turns new data into arrays
variable_schema    one variable of that recipe
dependence_schema  random effects, fixed effects and series
family_schema      the family, and the follow-up times of a Cox model
survey_schema      the strata of a survey
basis_schema       the basis of a curve or a surface
row_labels         converts a pandas index to plain values, and back
names              stores the names of many candidates compactly
format_1           turns a file of format 1 into a document of format 2; it never changes
"""
