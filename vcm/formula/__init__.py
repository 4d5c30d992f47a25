"""Parse a formula's text into model terms, and evaluate the expressions inside those terms.

An expression is code within a term, such as ``log(x + 1)``. An exposure is a variable along which
effects vary (an effect modifier, or moderator): ``w`` in ``vc(a | w)``.

parser            `parse`, the entry point, which splits a formula into its response and terms
lexer             splits text into tokens, nested by their brackets
sums              splits a sum at its + and - signs
special_terms     the table of special terms, such as ``vc()`` and ``offset()``
varying_terms     parses ``vc()``, and mgcv's ``s()`` and ``te()``
mgcv_advice       error advice for the parts of mgcv's formulas that vcm lacks
fixest_advice     error advice for the parts of fixest's and plm's formulas that vcm lacks
random_terms      parses random effects, such as ``(1 | id)``
absorbed_terms    parses absorbed fixed effects, such as ``| firm + year``
responses         parses the responses ``cbind()`` and ``Surv()``
rewriting         adds terms to a formula's text, or removes them
variance          parses the terms of the ``variance=`` option
terms             expands sums and products, such as ``a * (b + c)``, into terms
margins           decides which factors of a term are coded by contrasts, and which by dummies
expressions       `Expression`, and the records of its inputs and its result
syntax            parses an expression into a syntax tree, with R's operator precedence
names             finds how an expression uses each name, without evaluating it
binding           resolves each name in an expression to a column, a value or a function
evaluation        computes the value of an expression
allow_list        restricts the attributes and functions that a saved model's expressions may use
column_methods    restricts the arguments that a saved model may pass to a column's methods
refitting         checks whether a formula from a saved model is safe to fit again
functions         the built-in functions and operators
foreign           calls the user's functions and pandas' methods from an expression
rules_1           evaluates expressions as the first release did, for the models that it saved
formula_objects   writes a `formulaic.Formula` as text
formulaic_bridge  the one module of this folder that imports formulaic
"""
