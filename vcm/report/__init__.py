"""Tables, plots and pages. They draw what they are handed."""
