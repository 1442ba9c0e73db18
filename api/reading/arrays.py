"""Read NumPy's files and Matrix Market."""

import io
import math
import warnings
import zipfile
from typing import Any

import numpy as np

from .memory import require_room
from .sources import Source

_DAMAGED = "it is damaged, or holds pickled objects, which are never read."
_BYTES_PER_SPARSE_ENTRY = 64


def read_arrays(source: Source) -> Any:
    """Return an array, or SciPy's sparse matrix."""
    stream = io.BytesIO(source.content)
    if not source.content.startswith(b"PK"):
        require_room(len(source.content))
        return _loaded(np.load, stream, allow_pickle=False)
    with zipfile.ZipFile(stream) as archive:
        sizes = {each.filename.removesuffix(".npy"): each.file_size for each in archive.infolist()}
    stream.seek(0)
    if {"format", "shape", "data"} <= set(sizes):
        from scipy import sparse

        require_room(2 * sum(sizes.values()), "its matrix")
        return _loaded(sparse.load_npz, stream)
    name = source.part or (next(iter(sizes)) if len(sizes) == 1 else None)
    if name is None or name not in sizes:
        raise ValueError(f"Choose one of the arrays {list(sizes)}, as in FILE.npz:NAME.")
    require_room(2 * sizes[name], f"its array {name!r}")
    with np.load(stream, allow_pickle=False) as arrays:
        return _loaded(arrays.__getitem__, name)


def read_matrix_market(source: Source) -> Any:
    """Return a sparse matrix or an array, whichever the file holds."""
    from scipy import sparse
    from scipy.io import mminfo, mmread

    *shape, n_entries, layout, _, _ = mminfo(io.BytesIO(source.content))
    is_dense = layout == "array"
    size = 16 * math.prod(shape) if is_dense else _BYTES_PER_SPARSE_ENTRY * (n_entries + max(shape))
    require_room(size, f"its matrix of shape {tuple(shape)}")
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # Newer versions of SciPy ask which of their two sparse classes is wanted. Either serves.
        matrix = mmread(io.BytesIO(source.content))
    if matrix.dtype.kind == "c":
        raise ValueError("its entries are complex numbers.")
    return matrix if is_dense else sparse.csr_array(matrix)


def _loaded(load: Any, *arguments: Any, **options: Any) -> Any:
    try:
        return load(*arguments, **options)
    except (ValueError, EOFError):
        raise ValueError(_DAMAGED) from None
