"""Numerical checks of a problem's formulas, which `optrun check` runs, and which help to explain a failed run."""
