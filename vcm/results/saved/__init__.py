"""Saved models. No name in a file comes from a class or a field, so code may be renamed freely.

storage     `write` and `read`: the way in, and the choice of a reader
archive     the zip file: plain values as JSON, beside their arrays
entry       `Entry`: a part of a document, checked as it is read
schema      formats 2 to 4, key by key: a model to its document, and back
design_schema, fit_schema, selection_schema, average_schema
            its four parts
recipe_schema, variable_schema, dependence_schema, family_schema, basis_schema, row_labels
            theirs: for new data, groupings and series, families, bases, and a pandas index
names       the names of many candidates
format_1    turns a file of format 1 into a document of format 2; it never changes
"""
