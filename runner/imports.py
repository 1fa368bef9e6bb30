"""Shorten the start of a process by postponing imports that optrun does not need."""

import importlib.util
import sys


def defer_unused_numpy_modules() -> None:
    """Make numpy.f2py and numpy.testing load on first use, which saves a fifth of a second.

    optrun uses neither, but importing SciPy reads every attribute of NumPy, and that would load both.
    """
    import numpy

    for name in ("f2py", "testing"):
        if f"numpy.{name}" in sys.modules:
            continue
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = importlib.util.module_from_spec(spec)
            sys.modules[spec.name] = module
            setattr(numpy, name, module)
            spec.loader.exec_module(module)
