"""Resolve a parsed formula against the columns of a table.

model_terms      `resolve_formula`, the entry point, and the `ModelTerms` that it returns
dot              decides which columns ``.`` stands for
bulk             separates out the plain numeric terms, which are read in batches
groupings        tells grouping factors from covariates in mgcv's random-effect smooths
knots            the options of a ``vc()`` over one exposure, and the placing of its knots
breaks           reads the ``breaks=`` of a ``vc()``, and checks them against the data
surface_options  the options of a ``vc()`` over two exposures
degrees          recognises and checks longitudes and latitudes
labels           gives terms unique names
"""
