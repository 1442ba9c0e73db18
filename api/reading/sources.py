"""Fetch the bytes of a file or of standard input, unpack them, and tell what kind they are."""

import io
import os
import re
import sys
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from xopen import xopen

from .notices import quote_some, remark, tell_of_omission

FilePath = str | os.PathLike[str]
# How each kind of file starts, and its suffixes. The start decides, since a pipe has no name.
_KINDS = {
    "zip": (rb"PK(\x03\x04|\x05\x06)", ""),
    "tar": (rb"(?s).{257}ustar(\x00| {2}\x00)", ""),
    "workbook": (None, ".xlsx .xlsm"),
    "parquet": (rb"PAR1[\x00-\x08\x15]", ".parquet .pq"),
    "stata": (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01", ".dta"),
    "array": (rb"\x93NUMPY", ".npy .npz"),
    "mtx": (rb"(?i)%%MatrixMarket", ""),
    "tiff": (rb"II[*+]\x00|MM\x00[*+]", ".tif .tiff"),
    "picture": (rb"\x89PNG|\xff\xd8\xff", ".png .jpg .jpeg"),
    "graphml": (rb"(?s)\W*<.{0,2000}?(?<=<)graphml\b|\W*<graphml\b", ".graphml"),
    "gml": (rb"(?m)\W*((#|Creator\b|Version\b).*\s+)*graph\s*\[", ".gml"),
    "adjlist": (None, ".adjlist"),
    "pickle": (rb"\x80[\x02-\x05]", ".pkl .pickle .joblib"),
    "spreadsheet": (rb"\xd0\xcf\x11\xe0", ".xls .ods"),
}
_REFUSED = {
    "pickle": "Reading a pickle can run code",
    "spreadsheet": "This kind of spreadsheet is not supported",
}
_BESIDE_THE_DATA = re.compile(r"(^|/)(__MACOSX/|\.[^./]|meta-?data|readme|licen[cs]e)", re.I)
# Asking for the limit imports PyMC, which a small file should not have to wait for.
_ALWAYS_FITS = 100e6


class Source(NamedTuple):
    """An unpacked file. ``part`` is the NAME of ``FILE:NAME``, unless an archive has used it."""

    kind: str
    content: bytes
    part: str | None


@contextmanager
def opened(path: FilePath) -> Iterator[Source]:
    """Fetch a file, and put its name in front of whatever goes wrong in reading it."""
    name, part = os.fspath(path), None
    if name != "-" and not _is_file(name):
        name, _, part = name.rpartition(":")
        if not _is_file(name):
            raise FileNotFoundError(f"There is no file {os.fspath(path)!r}.")
    try:
        require_room(0 if name == "-" else 3 * os.path.getsize(name))
        content = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
        with decoding("archive"):
            source = _decompressed(content, name, part)
            if source.kind in ("zip", "tar"):
                source = _decompressed(*_member(source), None)
        if reason := _REFUSED.get(source.kind):
            raise ValueError(f"{reason}. Save it as CSV, .xlsx or Parquet.")
        if source.kind in ("zip", "tar"):
            raise ValueError("it is an archive within an archive. Unpack it.")
        if source.part and source.kind not in ("workbook", "array", "tiff"):
            raise ValueError(f"it has no parts, so there is no {source.part!r} in it.")
        yield source
    except ValueError as error:
        raise ValueError(f"Cannot read {title_of(name)}: {error}") from None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Report what a library raises on a damaged file, which can be of any class."""
    try:
        yield
    except (ValueError, MemoryError, Warning):
        raise
    except Exception as error:
        raise ValueError(f"it is damaged, or not a whole {kind} ({error}).") from None


def require_room(n_bytes: float, what: str = "it") -> None:
    """Refuse what cannot be held, before the memory is taken."""
    if n_bytes > _ALWAYS_FITS:
        from ..models.inputs.limits import address_space_in_use, require_memory

        way_out = "Give a part of it, or raise the limit."
        require_memory(n_bytes + address_space_in_use(), what, way_out)


def title_of(path: FilePath) -> str:
    """Name a source in a message."""
    return "standard input" if path == "-" else repr(Path(path).name)


def sizes_in_zip(content: bytes) -> dict[str, int]:
    """Return the unpacked size of each member. Workbooks and ``.npz`` files are zip archives."""
    return {each.filename: each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).filelist}


def _is_file(name: str) -> bool:
    """Count a pipe as a file too."""
    return os.path.exists(name) and not os.path.isdir(name)


def _decompressed(packed: bytes, name: str, part: str | None) -> Source:
    # A packed file does not say how much will come, so the room is checked as it does.
    chunks, size = [], 0
    with xopen(io.BytesIO(packed), "rb", threads=0) as stream:
        while chunk := stream.read(max(len(packed), 2**24)):
            chunks.append(chunk)
            size += len(chunk)
            require_room(3 * size, f"its start, of {size / 1e6:,.0f} MB,")
    content = b"".join(chunks)
    return Source(_kind_of(content, name), content, part)


def _kind_of(content: bytes, name: str) -> str:
    suffix = Path(re.sub(r"\.(gz|bz2|xz|zst)$", "", name.lower())).suffix
    kinds = [
        kind for kind, (start, _) in _KINDS.items() if start and re.match(start, content[:4096])
    ]
    kinds += [kind for kind, (_, suffixes) in _KINDS.items() if suffix in suffixes.split()]
    if kinds[:1] == ["zip"] and (names := sizes_in_zip(content)):
        if all(name.endswith(".npy") for name in names):
            return "array"
        if "[Content_Types].xml" in names or "mimetype" in names:
            return "spreadsheet" if "mimetype" in names else "workbook"
    return kinds[0] if kinds else "text"


def _member(source: Source) -> tuple[bytes, str]:
    """Return the named file of an archive, or else its only file of data."""
    archive: Any
    if source.kind == "zip":
        archive, sizes = zipfile.ZipFile(io.BytesIO(source.content)), sizes_in_zip(source.content)
        names, extract = [name for name in sizes if not name.endswith("/")], archive.open
    else:
        archive = tarfile.TarFile(fileobj=io.BytesIO(source.content))
        sizes = {each.name: each.size for each in archive if each.isfile()}
        names, extract = list(sizes), archive.extractfile
    if source.part:
        chosen = [name for name in names if source.part in (name, PurePosixPath(name).name)]
    else:
        chosen = [name for name in names if len(names) == 1 or not _BESIDE_THE_DATA.search(name)]
    if len(chosen) != 1:
        choice = f"choose one of its files {quote_some(names, 20)}, as in FILE:NAME."
        raise ValueError(choice if names else "it holds no files.")
    if len(names) > 1:
        remark(f"from its file {chosen[0]!r}")
        tell_of_omission("the archive's other files", is_data=False)
    require_room(3 * sizes[chosen[0]])
    return extract(chosen[0]).read(), chosen[0]
