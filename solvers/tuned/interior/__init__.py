"""A primal-dual interior-point method for sums of piecewise linear-quadratic functions and norms of groups.

`method.py` states the problem, its KKT conditions and the iteration, and is the file to read first.
"""
