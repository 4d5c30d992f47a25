"""Tables, plots and pages. They draw what they are handed.

summary     `Summary`, as text, or through `latex` and `page` (HTML)
text_table  tables of text, and how numbers are written
canvas      what all plots share; the plots are in curve_plot, map_plot, diagnostic_plot,
            search_plots, candidate_plots, frequency_plot, prediction_plot, subject_plot and
            spread_plot
coefficient_plot
            a figure of curves and maps
projection, outline
            how a map is laid on the page, and where its data end
rugs        where the data lie, under a panel
progress    the progress bar
"""
