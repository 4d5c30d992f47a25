"""What to write in place of the parts of fixest's and plm's formulas that vcm lacks."""

NO_INSTRUMENTS = (
    "vcm has no instrumental variables; linearmodels and pyfixest have them. vcm.model_matrix "
    "builds the matrices for linearmodels."
)
_ONE_AT_A_TIME = "Fit one model at a time."
FOR_FUNCTIONS = {
    **dict.fromkeys(("l", "L", "shift"), "For a lag, write lag(x, 1, time=year, by=firm)."),
    **dict.fromkeys(
        ("d", "D", "diff"), "For a difference, write I(x - lag(x, 1, time=year, by=firm))."
    ),
    **dict.fromkeys(("f", "lead"), "For a lead, write lag(x, 1, time=-year, by=firm)."),
    "i": "For i(g), write C(g). For i(year, treated), write treated:C(year) for an effect in each "
    "year, or vc(treated | year, breaks=[2008]) for a smooth one that may jump when a policy "
    "starts in 2008.",
    "sunab": "vcm has no estimator for staggered treatment, such as Sun and Abraham's; pyfixest "
    "has. A curve such as vc(treated | year) does not allow for cohorts with different effects.",
    **dict.fromkeys(("sw", "sw0", "csw", "csw0", "mvsw"), _ONE_AT_A_TIME),
}
