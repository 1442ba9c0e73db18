"""Fetch the bytes of a file or of standard input, unpack them, and tell what kind they are."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from .memory import cost_of_text, require_room
from .notices import quote_some, remark, tell_of_omission

FilePath = str | os.PathLike[str]
_CHUNK, _MOST_LAYERS = 2**22, 3
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d(1AY|\x17rE)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb"(?s).{257}ustar(\x00| {2}\x00)",
    "parquet": rb"PAR1[\x00-\x08\x15]",
    "stata": rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01",
    "array": rb"\x93NUMPY",
    "image": rb"\x89PNG|\xff\xd8\xff|II[*+]\x00|MM\x00[*+]",
    "pickle": rb"\x80[\x02-\x05]",
    "spreadsheet": rb"\xd0\xcf\x11\xe0",
    "mtx": rb"(?i)%%MatrixMarket",
    "graphml": rb"(?s)\W*<.{0,2000}?(?<=<)graphml\b|\W*<graphml\b",
    "gml": rb"(?m)\W*((#|Creator\b|Version\b).*\s+)*graph\s*\[",
}
_SUFFIXES = {
    "workbook": ".xlsx .xlsm",
    "parquet": ".parquet .pq",
    "stata": ".dta",
    "array": ".npy .npz",
    "image": ".png .jpg .jpeg .tif .tiff",
    "pickle": ".pkl .pickle .joblib",
    "spreadsheet": ".xls .ods",
    "graphml": ".graphml",
    "gml": ".gml",
    "adjlist": ".adjlist",
}
_REFUSED = {
    "pickle": "Reading a pickle can run code",
    "spreadsheet": "This kind of spreadsheet is not supported",
}
_PACKED = ("gzip", "bzip2", "xz", "zstd", "zip", "tar")
_BESIDE_THE_DATA = re.compile(r"(^|/)(__MACOSX/|\.[^./]|meta-?data|readme|licen[cs]e)", re.I)
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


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
        if name == "-":
            source = _unpacked(_fetch(sys.stdin.buffer, ""), "", part)
        else:
            with open(name, "rb") as stream:
                source = _unpacked(_fetch(stream, name, os.path.getsize(name)), name, part)
        if reason := _REFUSED.get(source.kind):
            raise ValueError(f"{reason}. Save it as CSV, .xlsx or Parquet.")
        if source.part and source.kind not in ("workbook", "array", "image"):
            raise ValueError(f"it has no parts, so there is no {source.part!r} in it.")
        yield source
    except (ValueError, KeyError, *_DAMAGE) as error:
        cause = f"it is damaged or cut short ({error})." if isinstance(error, _DAMAGE) else error
        raise ValueError(f"Cannot read {title_of(name)}: {cause}") from None


def title_of(path: FilePath) -> str:
    """Name a source in a message."""
    return "standard input" if path == "-" else repr(Path(path).name)


def expanded_size(content: bytes) -> int:
    """Return what the members of a zip archive, such as a workbook, hold between them."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return sum(member.file_size for member in archive.infolist())


def _is_file(name: str) -> bool:
    """Count a pipe as a file too."""
    return os.path.exists(name) and not os.path.isdir(name)


def _kind_of(content: bytes, name: str) -> str:
    start, suffix = content[:4096], Path(name).suffix.lower()
    by_content = (kind for kind, signature in _SIGNATURES.items() if re.match(signature, start))
    by_name = (kind for kind, suffixes in _SUFFIXES.items() if suffix in suffixes.split())
    return next(by_content, None) or next(by_name, "text")


def _fetch(stream: IO[bytes] | Any, name: str, size: int = 0) -> bytes:
    """Read a chunk at a time, since a pipe or a packed file does not say how much will come."""
    chunks, cost = [stream.read(_CHUNK)], 0
    is_text = _kind_of(chunks[0], name) == "text"
    while chunks[-1]:
        cost += cost_of_text(chunks[-1]) if is_text else 2 * len(chunks[-1])
        chunks.append(stream.read(_CHUNK))
        n_read = _CHUNK * (len(chunks) - 1)
        if chunks[-1] and size > n_read:
            require_room(cost * size / n_read)
        else:
            require_room(cost, f"its start, of {n_read / 1e6:,.0f} MB," if chunks[-1] else "it")
    return b"".join(chunks)


def _unpacked(content: bytes, name: str, part: str | None) -> Source:
    for _ in range(_MOST_LAYERS):
        kind = _kind_of(content, name)
        if kind == "zip":
            kind = _kind_of_zip(content)
        if kind not in _PACKED:
            return Source(kind, content, part)
        try:
            if kind in ("zip", "tar"):
                (content, name), part = _member(io.BytesIO(content), kind, part), None
            else:
                name = Path(name).stem
                content = _fetch(_decompressing(io.BytesIO(content), kind), name)
        except (OSError, RuntimeError) as error:
            raise ValueError(f"it cannot be unpacked ({error}).") from None
    raise ValueError("it is packed many times over. Unpack it.")


def _kind_of_zip(content: bytes) -> str:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
    if "[Content_Types].xml" in names:
        return "workbook"
    if "mimetype" in names:
        return "spreadsheet"
    return "array" if names and all(name.endswith(".npy") for name in names) else "zip"


def _decompressing(packed: IO[bytes], kind: str) -> Any:
    if kind == "zstd":
        import pyarrow

        return pyarrow.CompressedInputStream(packed, "zstd")
    openers: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
    return openers[kind](packed)


def _member(packed: IO[bytes], kind: str, wanted: str | None) -> tuple[bytes, str]:
    if kind == "zip":
        with zipfile.ZipFile(packed) as archive:
            name = _choose([each for each in archive.namelist() if each[-1:] != "/"], wanted)
            return _fetch(archive.open(name), name), name
    with tarfile.open(fileobj=packed) as tape:
        name = _choose([each.name for each in tape if each.isfile()], wanted)
        return _fetch(tape.extractfile(name), name), name


def _choose(names: list[str], wanted: str | None) -> str:
    if wanted:
        chosen = [name for name in names if wanted in (name, PurePosixPath(name).name)]
    else:
        chosen = [name for name in names if len(names) == 1 or not _BESIDE_THE_DATA.search(name)]
    if not names:
        raise ValueError("it holds no files.")
    if len(chosen) != 1:
        raise ValueError(f"choose one of its files {quote_some(names, 20)}, as in FILE:NAME.")
    if len(names) > 1:
        remark(f"from its file {chosen[0]!r}")
        tell_of_omission("the archive's other files", is_data=False)
    return chosen[0]
