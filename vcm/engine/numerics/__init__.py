"""Numerical tools that do not depend on any statistical model.

arrays        the array types, and small helpers for arrays
chunks        splits the rows into chunks, to limit memory
ordered_rows  sorts a long data set by an exposure, one block of rows at a time
linalg        matrix decompositions that allow for deficient rank, and their tolerances
dummies       weighted least squares on the dummy variables of several groupings
descent       Newton's method with step halving
iterative     conjugate gradients, for large symmetric linear systems
sparse_factors  factors sparse symmetric matrices
threads       runs work in a thread pool, while BLAS is limited to one thread
ranges        sums over ranges of positions, such as the risk sets of a survival model
roots         maximises a function of one variable, by finding a root of its derivative
compiling     compiles the hottest loops to machine code, and decides when to use them
differences   Jacobians and Hessians by central differences
special       the trigamma function, faster than SciPy's
mixing        Anderson acceleration of a fixed-point iteration
"""
