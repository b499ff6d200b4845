"""The named arrays of numbers in a .mat, .npy or .npz file. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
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

_PICKLED = (
    "pickled Python objects, which can run code when they are opened; "
    "save plain arrays of numbers, as with numpy.savez(name, u=u, fs=fs)"
)

Variables = dict[str, NDArray[Any]]
LeaveOut = Callable[[str, str], None]
"""As `Recording.leave_out`."""


def read_variables(path: Path, kind: str, leave_out: LeaveOut) -> Variables:
    """A struct's fields are named as in `data.Va`. Axes of length 1 are taken out."""
    try:
        with warnings.catch_warnings(action="ignore"):
            found = _mat(path) if kind == "mat" else (_npy if kind == "npy" else _npz)(path, leave_out)
        return dict(pair for name, value in found.items() for pair in _flattened(name, value, 0))
    except (InputError, PermissionError):
        raise
    except Exception as error:  # a damaged file raises whatever the parser met first
        raise InputError(
            f"{path} is damaged, or is no .{kind} file ({str(error)[:100]}); save it again"
        ) from None


def _npy(path: Path, leave_out: LeaveOut) -> dict[str, Any]:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(f"{path} holds {_PICKLED}")
    stated, held = math.prod(shape) * dtype.itemsize, path.stat().st_size - offset
    if held > stated:
        leave_out("length", f"{held - stated} bytes follow the file's one array, and are left out.")
    elif held < stated and shape[-by_columns] == max(shape):  # otherwise whole channels are missing
        rows = max(shape) * held // stated
        leave_out("length", f"The file is cut short: it holds {rows} of its {max(shape)} samples.")
        shape = (*shape[:-1], rows) if by_columns else (rows, *shape[1:])
        return {"": np.memmap(path, dtype, "r", offset, shape, "F" if by_columns else "C")}
    return {"": np.load(path, mmap_mode="r", allow_pickle=False)}


def _npz(path: Path, leave_out: LeaveOut) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(each.file_size for each in archive.infolist()))
    found, pickled = {}, []
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays:
            try:
                found[name] = arrays[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                pickled.append(name)
    if pickled and not any(np.size(each) > 1 for each in found.values()):
        raise InputError(f"{path} holds {_PICKLED}")
    if pickled:
        leave_out("pickled", f"Pickled Python objects are left out: {', '.join(pickled[:20])}.")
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
    elif array.dtype.kind == "m":
        yield name, array / np.timedelta64(1, "s")
    elif array.dtype.kind in "iufM" and array.size:
        yield name, array
