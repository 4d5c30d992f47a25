"""Statistics that find faults in a fit's residuals.

neighbours      correlation between neighbouring rows, and within clusters
repeated_units  correlation within the levels of some column, in any order of the rows
morans_i        correlation between neighbouring places
reported        the quantities that a summary and a plot report
row_scores      how much each row moves the estimates
remote_rows     rows whose exposure is so remote that they alone change an average
sensitivity     robust standard errors of those quantities, and the outliers that move them
"""
