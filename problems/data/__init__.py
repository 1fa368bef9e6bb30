"""These modules read users' data files and the named data sets."""
