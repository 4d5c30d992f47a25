"""What each release computed, printed and saved. Later releases are held to it.

Files whose names end in _2 are of 0.2.0 (commit fde884b), and the others of 0.1.0 (58316d7).
"""
