"""This package holds solver=auto: its scheduler, its table of methods, and those methods that are not named solvers."""
