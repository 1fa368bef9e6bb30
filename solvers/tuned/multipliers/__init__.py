"""The proximal method of multipliers with dense Newton steps, for any sum of terms in a moderate number of variables.

`method.py` states the problem and the iteration, and is the file to read first.
"""
