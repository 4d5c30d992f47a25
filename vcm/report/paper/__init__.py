"""Write a table of effects for a paper, in several formats.

maketables is not used for this. It does not escape the user's text in HTML or LaTeX, and it centres
numbers instead of aligning them.

grid      the cells of the table, which every format shares, and their alignment
numerals  how many decimals a number gets, and how it is written
plain     plain text and Markdown
typeset   HTML and LaTeX
word      a Word document, by python-docx
"""
