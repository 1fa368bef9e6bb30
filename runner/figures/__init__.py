"""Figures, drawn with matplotlib from stored runs."""
