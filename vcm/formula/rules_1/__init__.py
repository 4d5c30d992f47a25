"""What expressions meant in the first release. Models saved by it still predict by these rules.

They depart from R's, and stay as they are. No new model is fitted under them.

evaluation   the way in
translation  R's notation as Python's
interpreter  the value of that
functions    the built-in functions
"""
