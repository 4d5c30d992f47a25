"""Saved models. No name in a file comes from a class or a field, so code may be renamed freely.

storage     `write` and `read`: the way in, and the choice of a reader
archive     the zip file: plain values as JSON, beside their arrays
schema      format 2, key by key: a model to its document, and back
recipe_schema, dependence_schema, family_schema, average_schema, row_labels
            its parts for new data, for random effects and series, for families, for averaging, and
            for a pandas index
format_1    turns a file of format 1 into a document of format 2; it never changes
"""
