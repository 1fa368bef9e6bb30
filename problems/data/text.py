"""Read a file as bytes or as numbered lines of text. Compression and the text encoding are detected."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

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
_CHUNK, _HEAD = 2**20, 4096  # the bytes that are read at a time, and the first bytes that are kept to find the encoding
# Real data rarely compress by more than 50. To protect the memory, a file is refused if it expands to more than
# max(_ALWAYS_ALLOWED_BYTES, _LARGEST_EXPANSION × its compressed size) bytes.
_LARGEST_EXPANSION = 200
_ALWAYS_ALLOWED_BYTES = 10**8


def plain_suffix(path: Path) -> str:
    """Return the suffix of a file, ignoring any suffix of compression. For "a.CSV.gz" it is ".csv"."""
    suffix = path.suffix.lower()
    return Path(path.stem).suffix.lower() if suffix in (".gz", ".gzip", ".bz2", ".xz", ".snappy") else suffix


def require_modest_expansion(path: Path, expanded: int, compressed: int) -> None:
    """Raise InputError if decompression has produced too many bytes, for the size of the file or for the memory."""
    if expanded > max(_ALWAYS_ALLOWED_BYTES, _LARGEST_EXPANSION * compressed):
        raise InputError(
            f"{path} expands to more than {_LARGEST_EXPANSION} times its size, which is unusual for data. "
            "If the file is correct, decompress it yourself."
        )
    require_memory(expanded / 4, f"Decompressing {path}")  # twice the content, counted in floats of 8 bytes


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, BinaryIO]]:
    """Open a file, and give both it and a stream of its content, decompressed if it is gzip, bzip2 or xz."""
    try:
        with path.open("rb") as file:
            opener = next((opener for magic, opener in _DECOMPRESSORS.items() if file.peek(6).startswith(magic)), None)
            with opener(file) if opener else nullcontext(file) as stream:
                yield file, stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error


def _chunks(path: Path) -> Iterator[bytes]:
    """Yield the decompressed content in blocks, checking that it fits in memory."""
    size = 0
    with _opened(path) as (file, stream):
        if stream is file:
            require_memory(path.stat().st_size / 4, f"Reading {path}")  # twice the file, in floats of 8 bytes
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            if stream is not file:
                require_modest_expansion(path, size, file.tell())
            yield chunk


def read_bytes(path: Path) -> bytes:
    """Return the decompressed content of a file."""
    content = io.BytesIO()
    content.writelines(_chunks(path))
    return content.getvalue()


class Text:
    """This is a text file in UTF-8, -16, -32 or Windows-1252. Its lines are read on demand, unless it is a pipe."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._content = None if path.is_file() else read_bytes(path)  # a pipe can be read only once
        head, self.size, is_utf8 = _survey(_chunks(path) if self._content is None else [self._content])
        self.encoding = _marked_encoding(head) or ("utf-8" if is_utf8 else "cp1252")
        if b"\0" in head and self.encoding in ("utf-8", "cp1252"):
            kind = "a zip archive" if head.startswith(b"PK") else "not text"
            raise InputError(
                f"{path} is {kind}. optrun reads LIBSVM text, CSV, TSV, workbooks, .parquet, .npy, .npz, .mat, .mtx "
                "and images, and recognises the binary formats by their suffix."
            )

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line that is not blank, with its number, and without its line ending."""
        opened = _opened(self.path) if self._content is None else nullcontext((None, io.BytesIO(self._content)))
        with opened as (_, stream), io.TextIOWrapper(stream, encoding=self.encoding, errors="replace") as text:
            for number, line in enumerate(text, start=1):
                line = line.strip("\n\ufeff\x1a")
                if line.strip():
                    yield number, line

    def notes(self) -> list[str]:
        """Return a note on the encoding, unless that is plain UTF-8."""
        if self.encoding == "cp1252":
            return ["not UTF-8: names are read as Windows-1252, and numbers are unaffected"]
        if self.encoding == "utf-8":
            return []
        return [f"encoding {self.encoding.replace('-sig', ' with a byte-order mark')}"]

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")


def _survey(chunks: Iterable[bytes]) -> tuple[bytes, int, bool]:
    """Return the first bytes of the content, its size in bytes, and whether it is valid UTF-8."""
    head, size, is_utf8 = b"", 0, True
    decoder = codecs.getincrementaldecoder("utf-8")()
    for chunk in itertools.chain(chunks, [b""]):
        head, size = head or chunk[:_HEAD], size + len(chunk)
        try:
            decoder.decode(chunk if is_utf8 else b"", final=not chunk)
        except UnicodeDecodeError:
            is_utf8 = False
    return head, size, is_utf8


def _marked_encoding(head: bytes) -> str | None:
    """Return the encoding that the first bytes reveal, by a byte-order mark or the zero bytes of UTF-16; or None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
