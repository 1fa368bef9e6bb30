"""Download a named data set, with a progress display and retries.

The file is written to a temporary folder, and is moved to the cache only once it has been verified. An interrupted
download therefore never leaves a partial file in the cache.
"""

import shlex
import sys
import tempfile
import time
from http import HTTPStatus
from pathlib import Path

from optrun.problems.core import InputError
from optrun.problems.data.collection import DataSet
from optrun.problems.data.renaming import rename

_TIMEOUT_SECONDS = 15
_PAUSES = (0.0, 1.0, 4.0)  # seconds before each attempt
_CHUNK_BYTES = 2**16
_SECONDS_BETWEEN_LOG_LINES = 5.0
_SECONDS_BETWEEN_TERMINAL_UPDATES = 0.2


class DownloadError(InputError):
    """This error is raised if none of the addresses of a named data set gave the published file."""


class _Progress:
    """This reports the progress of a download on stderr. It has the interface that pooch expects of a progress bar."""

    def __init__(self, url: str, path: Path) -> None:
        self.url = url
        self.path = path
        self.total = 0  # pooch sets this to the size of the file in bytes
        self.next_report_time = 0.0

    def update(self, _: int) -> None:
        """Rewrite the current line of a terminal, or add a line to a log, unless that was done very recently."""
        if time.monotonic() < self.next_report_time:
            return
        if sys.stderr.isatty():
            self._report(end="\r")
            self.next_report_time = time.monotonic() + _SECONDS_BETWEEN_TERMINAL_UPDATES
        else:
            self._report(end="\n")
            self.next_report_time = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES

    def reset(self) -> None:
        """Do nothing. pooch calls this before its last update, but the progress is read from the size of the file."""

    def close(self) -> None:
        self._report(end="\n")

    def _report(self, end: str) -> None:
        total = f" of {self.total / 1e6:.1f}" if self.total else ""
        print(f"downloading {self.url}: {self.path.stat().st_size / 1e6:.1f}{total} MB", end=end, file=sys.stderr)


def download(name: str, data_set: DataSet, cached: Path) -> Path:
    """Download a data set from the first of its addresses that works, and return the path of the file.

    The path is `cached`, unless the cache is read-only. The file is then put in a temporary folder.
    """
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=cached.parent)
        destination = cached
    except OSError:
        destination = Path(tempfile.mkdtemp(prefix="optrun-")) / data_set.file
        scratch = tempfile.TemporaryDirectory(dir=destination.parent)
    failures = []
    with scratch as folder:
        partial = Path(folder) / data_set.file
        for url in data_set.download_urls:
            failure = _fetch(url, partial, data_set)
            if failure is None:
                return rename(partial, destination)
            failures.append(f"  {url}: {failure}\n")
    command = shlex.join(["curl", "-fL", "--create-dirs", "-o", str(cached), data_set.download_urls[0]])
    raise DownloadError(
        f"The data set {name} is not on this machine, and downloading it failed:\n{''.join(failures)}"
        f"To fetch it by hand, run\n  {command}\n"
        f"Or download it in a browser or on another machine, and save it as {cached}, or as {data_set.file} in a "
        "folder that the environment variable OPTRUN_DATA lists."
    )


def _fetch(url: str, path: Path, data_set: DataSet) -> str | None:
    """Download one address to `path`. Return None on success, or else the reason why the last attempt failed."""
    import pooch

    for pause in _PAUSES:
        time.sleep(pause)
        path.unlink(missing_ok=True)
        try:
            downloader = pooch.HTTPDownloader(_Progress(url, path), _CHUNK_BYTES, timeout=_TIMEOUT_SECONDS)
            downloader(url, str(path), None)
        except OSError as error:
            failure = _describe_failure(error)
            if not _may_be_temporary(error, path):
                break
        else:
            mismatch = data_set.find_mismatch(path, count_samples=True)
            if mismatch is None:
                return None
            failure = f"the file that arrived is not the published one: {mismatch}"
    return failure


def _may_be_temporary(error: OSError, path: Path) -> bool:
    """Return whether another attempt might succeed: the server was busy or slow, or the transfer was interrupted."""
    import requests

    if isinstance(error, requests.HTTPError):
        status = error.response.status_code
        return status == HTTPStatus.TOO_MANY_REQUESTS or status >= HTTPStatus.INTERNAL_SERVER_ERROR
    was_interrupted = path.exists() and path.stat().st_size > 0
    return was_interrupted or isinstance(error, requests.Timeout)


def _describe_failure(error: OSError) -> str:
    """Return the underlying reason for a failed request, which the HTTP libraries wrap in several other exceptions."""
    import ssl

    import requests

    if isinstance(error, requests.HTTPError):
        return f"the server answered HTTP {error.response.status_code} {error.response.reason}"
    cause: BaseException = error
    while inner := cause.__cause__ or cause.__context__:
        cause = inner
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"the server's certificate could not be verified ({cause.verify_message}). If your network has its own "
            "certificate authority, set the environment variable REQUESTS_CA_BUNDLE to the file of its certificate"
        )
    if isinstance(cause, TimeoutError):
        return f"the server sent nothing for {_TIMEOUT_SECONDS:g} seconds"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return f"the connection ended before the whole file had arrived ({cause})"
    if isinstance(error, requests.exceptions.ProxyError):
        return f"the connection to the proxy server failed ({cause})"
    return f"{type(cause).__name__}: {cause}"
