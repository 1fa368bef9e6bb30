"""This package holds inner loops that Numba compiles, which are called kernels.

Refer to one as `kernels.module.function`. Its module, and Numba itself, are then imported only when it is first used.
"""

from optrun.problems.kernels.compiled import import_on_use

__getattr__ = import_on_use(__name__)
