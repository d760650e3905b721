"""Settings for the command's own process. On a small study, importing takes longer than planning."""

import gc
import io
import os
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing", "ma", "polynomial", "fft")
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def prepare_process() -> None:
    # Parallel work is by process; BLAS threads would only compete with it.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names need not fit the terminal's code page
        sys.stdout.reconfigure(errors="replace")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def defer_unused_numpy() -> None:
    """scipy touches every attribute of numpy, which would import these. They still load on first use."""
    import numpy as np

    for part in _UNUSED_PARTS_OF_NUMPY:
        if (name := f"numpy.{part}") not in sys.modules and (spec := find_spec(name)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, part, module)
