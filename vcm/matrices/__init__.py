"""Build formulaic's model matrices from a formula with ``vc()``, for other libraries' estimators.

The rows, variables, contrasts and bases are those of `vcm.fit`. Each column of a curve is the
product of a covariate and one function of the basis.

build      `run_model_matrix`, the entry point, which runs the steps below in order
refusals   refuses the parts of a formula that a matrix cannot hold
responses  codes the response as columns
rank       chooses the columns to keep, so that the matrix has full rank
terms      turns a design into a `Layout`
layout     `Layout`: the columns of each term, and how to compute them for any rows
rewriting  a formulaic parser that rewrites ``vc()`` as products with a basis
spec       the formulaic model spec and materializer, which apply a layout to new data
"""
