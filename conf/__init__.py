"""Hydra configs: config.yaml and the problem, solver and experiment groups."""
