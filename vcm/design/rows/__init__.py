"""Decide which rows enter a model, and how they are grouped and ordered.

choice      `choose_rows`, the entry point, which decides which rows are used
subset      evaluates ``subset=``
missing     drops the rows that have missing values
phenotypes  handles PLINK's codes for a missing phenotype
groupings   numbers the levels of random effects and absorbed fixed effects
labels      checks for misspelt labels, and for ids that rounding has merged
bar         checks that the columns after a formula's ``|`` were meant as fixed effects
clusters    reads ``groups=``, for one-way or multiway clustering
survey      reads the strata and the sampling units of a survey
panel       drops the rows that carry no information once fixed effects are absorbed
lag_order   chooses the panel units and the time that ``lag()`` follows
series      orders the rows in time, for AR(1) errors or a HAC covariance
naming      describes a set of rows by their values, for a message
"""
