"""Compiled inner loops. Reach them as ``kernels.module.function``, so that Numba loads only when needed."""

from optrun.problems.kernels.compiled import import_on_use

__getattr__ = import_on_use(__name__)
