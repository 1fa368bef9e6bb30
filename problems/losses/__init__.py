"""Losses: the f of F = f + g."""
