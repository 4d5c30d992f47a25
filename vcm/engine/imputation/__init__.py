"""Multiple imputation: one model, fitted to several completed tables and pooled.

It builds on ``assembly``, which fits each table, and nothing in the engine calls it. The pooled
result is an ordinary `Fit`, so whatever reads a fit reads this one too.

common_basis   solves every table's model on the same bases, in the same coordinates
rubin          Rubin's rules, with the degrees of freedom of Barnard and Rubin
pooled_tests   the test of several coefficients at once, which is known as D1
pooled_fit     combines the tables' fits into one
"""
