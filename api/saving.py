"""Results on disk, as netCDF."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from .diagnostics.groups import read_groups
from .diagnostics.migrations import migrated


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a result to a file. If that fails, the file is left as it was.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    path : str or path
        A netCDF file, such as ``"fit.nc"``.

    See Also
    --------
    load : Reads the file back.

    Examples
    --------
    >>> import pathlib, tempfile, slabwise as sw
    >>> fit = sw.fit(sw.models.change_points([1.1, 0.9, 1.0, 5.0, 5.2, 4.9]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sw.save(fit, pathlib.Path(folder, "fit.nc"))
    ...     again = sw.load(pathlib.Path(folder, "fit.nc"))
    >>> sw.diagnostics.model_probabilities(again).structure[0]
    'change at 3'
    """
    groups = read_groups(result)
    encoding = {
        f"/{name}": {
            key: {"zlib": True}
            for key, variable in group.data_vars.items()
            if variable.dtype.kind in "iu" and variable.size > 1_000
        }
        for name, group in groups.items()
    }
    with written_whole(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that was saved under either generation of ArviZ.

    Parameters
    ----------
    path : str or path
        A netCDF file, such as ``"fit.nc"``.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ uses.

    See Also
    --------
    save : Writes such a file.

    Examples
    --------
    >>> import slabwise as sw
    >>> sw.load("no such result.nc")
    Traceback (most recent call last):
    FileNotFoundError: There is no file 'no such result.nc'.
    """
    from .inference.core.results import as_result

    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {os.fspath(path)!r}.")
    # In nanoseconds, xarray's default, dates reach back only to 1678.
    dates = xr.coders.CFDatetimeCoder(time_unit="us")
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf", decode_times=dates) as tree:
            groups = read_groups(tree.load())
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise ValueError(
            f"{os.fspath(path)!r} is not a whole netCDF file: it may be truncated or damaged."
        ) from error
    return as_result(migrated(groups))


@contextmanager
def written_whole(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary name to write to, and move it over ``path`` only if all goes well."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder of {os.fspath(path)!r} does not exist.")
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
