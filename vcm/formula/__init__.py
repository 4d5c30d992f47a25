"""Text in, terms out; and the meaning of the expressions inside terms.

parser            `parse`: the way in
lexer             tokens and brackets
sums              the summands of a sum
special_terms     ``vc()``, ``offset()`` and the like, one entry each
terms             the term algebra
expressions       what the names in an expression stand for, and its value
translation       R's operators
functions         the built-in functions
formulaic_bridge  the one module that imports formulaic
"""
