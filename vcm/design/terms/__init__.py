"""A formula resolved against a table.

model_terms  `ModelTerms`: the way in
dot          the columns that ``.`` stands for
bulk         numeric candidates that are read many at a time
knots        the options of ``vc()``, and the basis that they give
labels       the names of terms
"""
