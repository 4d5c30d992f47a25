"""Candidates that are read a batch at a time.

features       `open_features`: arrays, sparse matrices, .npy and PLINK files
packed_calls   the bits of .bed files
plink          a .bed file's variants, and whether another file has the same
people         a .fam file's, matched to the rows of a table
names          the names of many columns
local_columns  passes over them on this machine
dask_columns   passes over a Dask array, where its chunks live
"""
