"""The one layer through which users' files and named data sets are read."""
