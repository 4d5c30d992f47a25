"""Tables, plots and HTML pages. These modules display the numbers that they are given.

summary           `Summary`, which renders a model's summary as text, HTML or LaTeX
text_table        tables of text, the formatting of numbers, and CSV output
check_frame       the table of robustness checks, as a notebook or a terminal shows it
latex             writes a summary as LaTeX
paper             writes a table of effects as text, Markdown, HTML, LaTeX or Word
page              renders HTML, for notebooks and for the self-contained report
progress          the progress bar
canvas            the figures, axes, colours and labels that all plots share
notebook          shows a figure once in a notebook
overlay           tells apart the curves of several models on one set of axes
jumps             breaks a line and its band where a curve jumps
rugs              the marks under a panel that show where the data lie
coefficient_plot  a figure with a panel for each varying coefficient
curve_plot        the panel of a coefficient curve, with its confidence band
map_plot          the panel of a coefficient surface, drawn as a map
projection        converts a surface's two exposures to the coordinates of a plot
outline           finds the region of a map that has data
prediction_plot   the predicted response along an exposure
subject_plot      each subject's curve, around the common curve
spread_plot       the standard deviation of the errors, in a model with ``variance=``
diagnostic_plot   residual diagnostics
search_plots      marginal utilities, the selection criterion and the penalised path
candidate_plots   Manhattan, Q-Q and inclusion plots, with a point for each candidate term
frequency_plot    how often each term was selected in subsamples
"""
