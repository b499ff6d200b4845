"""The named arrays of numbers in a .mat, .npy or .npz file. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.errors import InputError

MOST_LOADED_BYTES = 500_000_000
_DEEPEST = 6
_MOST_PARTS = 64  # of a cell array or an array of structs
_BYTES = {"single": 4, "int32": 4, "uint32": 4, "int16": 2, "uint16": 2, "int8": 1, "uint8": 1, "logical": 1}

Variables = dict[str, NDArray[Any]]


def read_variables(path: Path, kind: str) -> Variables:
    """A struct's fields are named as in `data.Va`. Axes of length 1 are taken out."""
    try:
        with warnings.catch_warnings(action="ignore"):
            found = {"npy": _npy, "npz": _npz, "mat": _mat}[kind](path)
        return dict(pair for name, value in found.items() for pair in _flattened(name, value, 0))
    except (InputError, PermissionError):
        raise
    except Exception as error:  # a damaged file raises whatever the parser met first
        if "Python objects" in str(error):
            raise InputError(
                f"{path} holds pickled Python objects, which can run code when they are opened; "
                "save plain arrays of numbers, as with numpy.savez(name, u=u, fs=fs)"
            ) from None
        raise InputError(
            f"{path} is damaged, or is no .{kind} file ({str(error)[:100]}); save it again"
        ) from None


def _npy(path: Path) -> dict[str, Any]:
    return {"": np.load(path, mmap_mode="r", allow_pickle=False)}


def _npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(each.file_size for each in archive.infolist()))
    found = {}
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays:
            with suppress(ValueError):  # pickled notes beside the samples
                found[name] = arrays[name]
    return found


def _mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        with suppress(TypeError):  # which it raises for an object, such as a timeseries
            _check_size(path, sum(math.prod(shape) * _BYTES.get(kind, 8) for _, shape, kind in whosmat(file)))
        _check_size(path, path.stat().st_size)
        file.seek(0)
        return {name: value for name, value in loadmat(file).items() if not name.startswith("__")}


def _check_size(path: Path, size: int) -> None:
    if size > MOST_LOADED_BYTES:
        raise InputError(
            f"{path} holds {size / 1e6:.0f} MB, and must be loaded whole, for which the limit is "
            f"{MOST_LOADED_BYTES / 1e6:.0f} MB; save the samples as one .npy or a WAV file, which have no "
            "limit"
        )


def _flattened(name: str, value: object, depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
    if not isinstance(value, np.ndarray) or depth > _DEEPEST or type(value).__name__.startswith("Matlab"):
        return
    array = value.squeeze()
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _flattened(f"{name}.{field}".lstrip("."), np.asarray(array[field]), depth + 1)
    elif array.dtype.kind == "O" and array.size <= _MOST_PARTS:
        for number, part in enumerate(array.flat, 1):
            yield from _flattened(f"{name}({number})" if array.size > 1 else name, part, depth + 1)
    elif array.dtype.kind in "iufM" and array.size:
        yield name, array
