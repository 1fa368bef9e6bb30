"""This package has one module for each command of the command line."""
