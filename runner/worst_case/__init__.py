"""Compute the exact worst case of a first-order method by performance estimation, using the package PEPit."""
