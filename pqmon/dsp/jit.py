"""How per-sample loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile on first use, and cache on disk.

    numba renews a cache only when the kernel's own file changes. After editing a kernel that
    another file's kernel calls, touch that file too. Assign to slices in a loop: copying an
    array to a slice compiles numba's error formatting, which takes seconds.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # there is no writable cache folder: compile at every start
        return cast(_Function, numba.njit(**_OPTIONS)(function))
