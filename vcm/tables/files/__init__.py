"""Data files.

reading    `read_table`: the way in, and the choice of a reader
delimited  the encoding and separator of a text file
grid       the header, the rows that are not data, and the numbers
"""
