"""A parsed formula and a table in; arrays out, with the recipe for new data.

A model passes through three stages:

model_terms  `ModelTerms`: the formula resolved against the table's columns
model_frame  `ModelFrame`: its variables on the rows in use
design       `Design`: the engine's regression, with names and a `Recipe`; made by `builder`

For a selection, `candidates` turns the model frame into the engine's problem. For a prediction,
`new_data` follows the recipe. The other modules each settle one matter on the way:

which columns  dot, bulk, wide_columns
which rows     rows, subset, gaps, phenotypes
their values   evaluator, variables, filling, row_by_row, clock_reading, roles
the response   responses, label_meanings, follow_up, time_copies,
               weight_scale, family_choice
their links    dependence, groupings, series
their coding   knots, encoding, labels
"""
