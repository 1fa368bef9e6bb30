"""Libraries for quadratic and second-order cone programs, as a source of primal-dual pairs for the reference.

`library.py` is the file to read first. Nothing that a library returns is trusted: bounds are proved from its pairs.
"""
