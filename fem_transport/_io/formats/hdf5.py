"""Import h5py so that it works, whatever was imported before it."""

import ctypes
import importlib
import os
import sys
from types import ModuleType


def import_h5py() -> ModuleType:
    """Import h5py so that it calls its own HDF5.

    Where numba is installed, `dolfinx.fem.petsc` makes the symbols of PETSc global, and with them
    those of PETSc's HDF5. An h5py wheel imported later would bind to that other version.
    """
    flags = sys.getdlopenflags()
    if hasattr(ctypes.CDLL(None), "H5open"):
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
