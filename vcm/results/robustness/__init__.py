"""Whether an effect still varies, once other explanations are allowed for.

checks   `Checks`: the rival models of each varying term, and their tests
errors   the rivals that change the errors: unequal variance, subjects and series
refits   each rival model, fitted once
verdict  the findings, in a line or two
"""
