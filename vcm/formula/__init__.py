"""Text in, terms out; and the meaning of the expressions inside terms.

parser            `parse`: the way in
lexer             tokens and brackets
sums              the summands of a sum
special_terms     ``vc()``, ``offset()`` and the like, one entry each
terms             the term algebra
expressions       `Expression`: code inside a term, and what its names stand for
binding           decides that
rules_1           what expressions meant in the first release
formulaic_bridge  the one module that imports formulaic
"""
