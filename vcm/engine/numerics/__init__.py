"""Numerical tools that know no statistics.

arrays   the array types, and small helpers
chunks   rows a chunk at a time
linalg   rank-aware decompositions, and their tolerances
threads  our own threads, in place of BLAS's
"""
