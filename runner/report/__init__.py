"""Comparisons of stored runs: tables and the HTML report."""
