"""Files as bytes and as numbered lines: decompressed within limits, and decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from optrun.problems.core import InputError
from optrun.problems.support.limits import require_memory

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CHUNK = 2**22
# Real data compress by 5 to 50 times. Far beyond that, and at this size, a file is not data.
_LARGEST_EXPANSION = 200
_ALWAYS_ALLOWED_BYTES = 10**8


def plain_suffix(path: Path) -> str:
    """The suffix under any suffix of compression: ".csv" for "a.CSV.gz"."""
    suffix = path.suffix.lower()
    return Path(path.stem).suffix.lower() if suffix in (".gz", ".gzip", ".bz2", ".xz", ".snappy") else suffix


def require_modest_expansion(path: Path, expanded: int, compressed: int) -> None:
    if expanded > max(_ALWAYS_ALLOWED_BYTES, _LARGEST_EXPANSION * compressed):
        raise InputError(
            f"{path} expands to more than {_LARGEST_EXPANSION} times its size, which data do not. "
            "If it is sound, decompress it yourself."
        )
    require_memory(expanded / 4, f"Decompressing {path}")


def read_bytes(path: Path) -> bytes:
    """The content of a file, decompressed if it starts as gzip, bzip2 or xz do."""
    try:
        with path.open("rb") as file:
            opener = next((opener for magic, opener in _DECOMPRESSORS.items() if file.peek(6).startswith(magic)), None)
            if opener is None:
                require_memory(path.stat().st_size / 4, f"Reading {path}")
                return file.read()
            content = io.BytesIO()
            with opener(file) as stream:
                while chunk := stream.read(_CHUNK):
                    content.write(chunk)
                    require_modest_expansion(path, content.tell(), file.tell())
            return content.getvalue()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error


class Text:
    """A text file in whatever encoding it was saved."""

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        self.path = path
        self.content = read_bytes(path) if content is None else content
        self.encoding = _encoding(self.content)
        if b"\0" in self.content[:4096] and self.encoding in ("utf-8", "cp1252"):
            kind = "a zip archive" if self.content.startswith(b"PK") else "not text"
            raise InputError(
                f"{path} is {kind}. optrun reads LIBSVM text, CSV, TSV, workbooks, .parquet, .npy, .npz, .mat, .mtx "
                "and images, and tells the binary ones by their suffix."
            )

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, with its number, and without its line ending."""
        stream = io.TextIOWrapper(io.BytesIO(self.content), encoding=self.encoding, errors="replace")
        for number, line in enumerate(stream, start=1):
            line = line.strip("\n\ufeff\x1a")
            if line.strip():
                yield number, line

    def notes(self) -> list[str]:
        if self.encoding == "cp1252":
            return ["not UTF-8: names are read as Windows-1252, and numbers are unaffected"]
        return (
            [] if self.encoding == "utf-8" else [f"encoding {self.encoding.replace('-sig', ' with a byte-order mark')}"]
        )

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
