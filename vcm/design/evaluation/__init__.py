"""The values of a model's variables.

evaluator      `Evaluator`: the way in
variables      a variable's values, and the recipe that gives them again
filling        what a gap takes
row_by_row     the check that a row's value does not depend on the others
clock_reading  which clock an expression reads
"""
