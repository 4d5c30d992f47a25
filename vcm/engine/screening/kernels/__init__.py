"""Compiled versions of the NumPy code of a screening pass. Importing them imports LLVM.

A *panel* is eight columns, which vector instructions process together. A *tile* is a run of panels
whose sums fit in the processor's cache. A *piece* is a few rows from one knot interval.

passes    `CompiledPass`, the entry point, which arranges the rows and runs the loops on a batch
sums      the sums over rows of dense, sparse or genotype columns
factors   each column's inverse root and effects, computed from those sums
products  the small matrix products that the other loops share
panels    the reading of a dense batch, one panel at a time
decoding  the decoding of genotype calls from PLINK's packed bits
"""
