"""Named data sets: found in OPTRUN_DATA, else in the cache, else downloaded; and checked in every case."""

import difflib
import hashlib
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from optrun.problems.core import InputError
from optrun.problems.data.libsvm import read_libsvm
from optrun.problems.data.renaming import rename
from optrun.problems.data.text import Text
from optrun.problems.support.fingerprint import fingerprint

_LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/"
_GITHUB = "https://raw.githubusercontent.com/"
_OPT_METHODS = _GITHUB + "konstmish/opt_methods/8a3ae3ab666d916abaa5a61132fb60bb2a059088/optmethods/datasets/"
_TIMEOUT_SECONDS = 15
_PAUSES = (0.0, 1.0, 4.0)  # seconds before each try


def sha256_of_bytes(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def fingerprint_of_samples(path: Path) -> str:
    """Mirrors of a LIBSVM set differ in white space, so what is compared is the parsed content."""
    matrix, targets, _ = read_libsvm(Text(path), [])
    return fingerprint(matrix, targets.values.tolist())


@dataclass(frozen=True)
class DataSet:
    file: str
    urls: tuple[str, ...]
    digest: Callable[[Path], str]
    expected: str
    credit: str

    def is_in(self, path: Path) -> bool:
        try:
            return self.digest(path) == self.expected
        except (InputError, OSError):
            return False


DATA_SETS = {
    "w2a": DataSet(
        "w2a",
        (
            _LIBSVM + "w2a",
            _GITHUB + "david-inf/SGD-and-LS/f422f4cd80f65552b80b75b2f6c45b4e2299446b/py/datasets/LIBSVM/w2a.txt",
        ),
        fingerprint_of_samples,
        "8acc2d78c31249b9e9505f98f2613cfad89ca4d47758355d3a209eb8bf224e6d",
        "J. Platt (1998), from the LIBSVM collection of Chang and Lin",
    ),
    "w8a": DataSet(
        "w8a",
        (_LIBSVM + "w8a", _OPT_METHODS + "w8a"),
        fingerprint_of_samples,
        "de9d0439a7992c22819180814820cfc70c9872233c6cc902186ba23e26057a36",
        "J. Platt (1998), from the LIBSVM collection of Chang and Lin",
    ),
    "mushrooms": DataSet(
        "mushrooms",
        (_LIBSVM + "mushrooms", _OPT_METHODS + "mushrooms"),
        fingerprint_of_samples,
        "a96212461c437658e3f239e0a2067f97ba9889c4dd88d8a5f6244eb33928537c",
        "UCI Mushroom (J. Schlimmer, 1987), from the LIBSVM collection of Chang and Lin",
    ),
    "a9a": DataSet(
        "a9a",
        (_LIBSVM + "a9a", _OPT_METHODS + "a9a"),
        fingerprint_of_samples,
        "4aad6e523749b12850b37123e0ab21696458b15c0031f81e099617401b7083cf",
        "UCI Adult (Becker and Kohavi) as prepared by J. Platt, from the LIBSVM collection of Chang and Lin",
    ),
    "lymph": DataSet(
        "Lymph.mat",
        (_GITHUB + "DavidAbramzon/InvCov/a158d2252c118ee0b85f3735efd6561afeabbc2f/Lymph.mat",),
        sha256_of_bytes,
        "df3aa200ea27908f67f145f9263d47a7a4d06d41e97a16fd1fbbc1e4cfd79355",
        "Pittman et al.; prepared by Li and Toh (2010)",
    ),
    "leukemia": DataSet(
        "Leukemia.mat",
        (_GITHUB + "cshen/PNOPT/a69859c19fe70dd1f60d02e27897fdf3b12ca0f5/demo/Leukemia.mat",),
        sha256_of_bytes,
        "28aa6cf3643b0322d03ec9cf86d2a235bf70f33fdde073520038b3d5cb22189f",
        "Golub et al. (1999); Yeung et al. (2005)",
    ),
}
BUNDLED = ("diabetes", "digits", "photograph", "phantom")  # need no file; the problems that take them know them


class MissingData(InputError):
    """A named data set is not on this machine and could not be downloaded."""


def cache_folder() -> Path:
    if chosen := os.environ.get("OPTRUN_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "optrun"


def _search_folders() -> list[Path]:
    return [Path(folder).expanduser() for folder in os.environ.get("OPTRUN_DATA", "").split(os.pathsep) if folder]


def locate(data: str, notes: list[str]) -> Path:
    """The file that a value of ``problem.data`` stands for."""
    if data in DATA_SETS:
        notes.append(f"credit: {DATA_SETS[data].credit}")
        return _locate_named(data, DATA_SETS[data])
    if data in BUNDLED:
        raise InputError(f"problem.data={data} does not suit this problem. For a file of that name write ./{data}.")
    for path in (Path(data).expanduser(), *(folder / data for folder in _search_folders())):
        if path.is_dir() and not any(each.suffix in (".parquet", ".pq") for each in path.rglob("*.p*")):
            raise InputError(f"problem.data={data} is a folder, and holds no .parquet file.")
        if path.exists():
            return path
    names = [*DATA_SETS, *BUNDLED]
    near = difflib.get_close_matches(data.lower(), names, n=1)
    hint = f"Did you mean {near[0]}?" if near else f"The named sets are {', '.join(names)}."
    raise InputError(f"problem.data={data} is neither a file nor a named data set. {hint}")


def _locate_named(name: str, data_set: DataSet) -> Path:
    for path in (folder / data_set.file for folder in _search_folders()):
        if path.is_file():
            if not data_set.is_in(path):
                raise InputError(
                    f"{path} is not the published {name}: its content differs. Fetch it again from "
                    f"{data_set.urls[0]}, or give its path as problem.data to use it as it is."
                )
            return path
    cached = cache_folder() / "data" / data_set.file
    return cached if cached.is_file() and data_set.is_in(cached) else _download(name, data_set, cached)


def _download(name: str, data_set: DataSet, cached: Path) -> Path:
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=cached.parent)
        destination = cached
    except OSError:  # a read-only cache costs a download each time, and no more
        destination = Path(tempfile.mkdtemp(prefix="optrun-")) / data_set.file
        scratch = tempfile.TemporaryDirectory(dir=destination.parent)
    failures = []
    with scratch as folder:
        partial = Path(folder) / data_set.file
        for url in data_set.urls:
            if (failure := _fetch(url, partial, data_set)) is None:
                return rename(partial, destination)
            failures.append(f"  {url} ({failure})")
    raise MissingData(
        f"The data set {name} is not on this machine, and downloading it failed. Fetch it from\n"
        + "\n".join(failures)
        + f"\nand save it as {cached}, or as {data_set.file} in a folder that OPTRUN_DATA lists."
    )


def _fetch(url: str, path: Path, data_set: DataSet) -> str | None:
    """What went wrong, if anything did. A busy server, a time-out and a cut download get further tries."""
    import pooch
    import requests

    for pause in _PAUSES:
        time.sleep(pause)
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(url, str(path), None)
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", 0)
            failure = f"HTTP {status}" if status else type(error).__name__
            was_cut = not status and path.exists() and path.stat().st_size
            if not (status == 429 or status >= 500 or was_cut or isinstance(error, requests.Timeout)):
                break
        else:
            if data_set.is_in(path):
                return None
            failure = "the content was not the published one"
    return failure
