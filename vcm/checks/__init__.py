"""Check whether an effect really varies, and whether the residuals contradict the model.

A fault elsewhere in a model can make a constant effect seem to vary. Such a fault is called a rival
explanation, or a rival. Each check refits the model so that it allows for one rival, and tests
again whether the effect is constant. A finding is a term whose variation was significant in the
original fit.

A new fit passes through `diagnosis`, and its results use this folder through `review` and
`robustness.Checks`. No lower layer imports it.

diagnosis      examines a new fit's residuals, and keeps what the rest needs
review         gathers a summary's verdict and its notes on reliability
influence      refits a model without its outliers, and says what changes
robustness     `Checks`, the entry point: builds and tests each varying term's rival models
rivals         lists the omitted terms that could be mistaken for a varying effect
confounding    chooses among those omitted terms, by score tests
error_rivals   builds the rival models for unequal variance, subjects, series and spatial structure
places         writes code for a model's map, and sizes a more flexible intercept over it
revised_model  `RevisedModel`: a model with terms or options added, and the call that fits it
rival_fits     fits each rival model once, and tests its terms
pooled         runs the checks on several imputations
verdict        states in a sentence or two which findings survive the checks
residuals      statistics that detect dependence in the residuals
notes          the summary's notes on the residuals, each with a remedy
"""
