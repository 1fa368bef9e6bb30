"""The kinds of figures. Each module defines one as `KIND`, and `figures/registry.py` finds them all."""
