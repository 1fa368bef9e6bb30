"""Turn a command line into checked configs, and build problems and solvers from them.

planning.py is the entry point, and hydra_bridge.py defines the terms that come from Hydra.
"""
