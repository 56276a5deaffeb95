"""Where a compiler and CMake find the installed headers and library."""

from pathlib import Path

from .. import _core

# CMake installs them beside the extension, which in an editable install is not beside this file.
_ROOT = Path(_core.__file__).parent


def get_include() -> str:
    """The folder to put on the include path for vc/capi.h, vc/vc.hpp, vc/python.h and `cimport`.

    Example:
        >>> import pathlib
        >>> pathlib.Path(vc.get_include(), "vc", "capi.h").exists()
        True
    """
    return str(_ROOT / "include")


def get_cmake_dir() -> str:
    """The folder to give CMake as `vc_DIR`, so that `find_package(vc)` defines the target `vc::core`.

    Example:
        >>> import pathlib
        >>> pathlib.Path(vc.get_cmake_dir(), "vcConfig.cmake").exists()
        True
    """
    return str(_ROOT / "lib" / "cmake" / "vc")
