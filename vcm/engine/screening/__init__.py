"""Passes over all the candidates, of which there may be millions.

problem        `Problem`: a base model and its candidates
candidate      the candidates, in sets and one by one
refits         a few of them, fitted by the exact likelihood
nis            `screen`: one pass, and the terms that pass it
correlations   every candidate against a few
scouting       hidden, paired and sharp terms
significance   each candidate's p-values
thresholds     ranks, and thresholds by permutation
screener       `Screener`: repeated passes
column_source  `ColumnSource`: how a pass reaches the columns
utility        the kernel, for one batch of columns
exact_roots    its fallback for ill-conditioned columns
kernels        its compiled twins
batches        dense, sparse and genotype columns
moments        the sums over rows that the kernel needs
"""
