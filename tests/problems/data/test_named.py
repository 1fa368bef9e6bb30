"""Named data sets are found, downloaded and verified. Every download here is from a server on loopback."""

import bz2
import http.server
import re
import shlex
import shutil
import socket
import ssl
import subprocess
import threading
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from optrun.problems import InputError, read_samples
from optrun.problems.data import collection, downloads, named
from support import command

CONTENT = b"+1 1:1 3:2\n-1 2:1\n" * 50


@pytest.fixture
def server(monkeypatch):
    """Serves /good, /spaced (the same data), /other and /cut on loopback, and notes each request."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            if self.path in ("/429", "/503", "/slow") and requests.count(self.path) < 3:
                return time.sleep(0.6) if self.path == "/slow" else self.send_error(int(self.path[1:]))
            bodies = {
                **dict.fromkeys(("/429", "/503", "/slow"), CONTENT),
                "/good": CONTENT,
                "/spaced": CONTENT.replace(b"\n", b" \r\n"),
                "/other": b"+1 1:7\n",
                "/cut": CONTENT,
                "/binary/heart_scale": b"+1 1:1 11:2\n-1 2:1\n" * 135,
                "/binary/australian_scale": b"+1 1:1 14:2\n-1 2:1\n" * 300,
                "/binary/rcv1_train.binary.bz2": bz2.compress(b"+1 1:1 47000:2\n-1 2:1\n" * 10_121),
                "/binary/splice": CONTENT * 10,
                "/binary/madelon": b"<html>Please sign in</html>",
                "/binary/leu.bz2": bz2.compress(b"+1 7129:1\n" * 50)[:-8],
            }
            if self.path not in bodies:
                self.send_error(404)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(bodies[self.path])))
            self.end_headers()
            self.wfile.write(bodies[self.path][: 90 if self.path == "/cut" else None])

        def log_message(self, *arguments):
            pass

    httpd = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=httpd.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
    monkeypatch.setattr(downloads, "_PAUSES", (0, 0, 0))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    Path("original").write_bytes(CONTENT)

    def publish(*paths):
        urls = tuple(f"http://127.0.0.1:{httpd.server_port}{path}" for path in paths)
        digest = collection.fingerprint_of_samples
        monkeypatch.setitem(
            collection.DATA_SETS, "toy", collection.DataSet("toy", urls, digest, digest(Path("original")), "tests")
        )
        return requests

    monkeypatch.setenv("OPTRUN_LIBSVM_URL", f"http://127.0.0.1:{httpd.server_port}/")
    yield publish
    httpd.shutdown()
    httpd.server_close()


def test_a_download_is_made_once_and_checked_by_its_parsed_content(server):
    requests = server("/spaced")
    assert named.locate("toy", []) == named.locate("toy", []) == Path("cache/data/toy").absolute()
    assert requests == ["/spaced"]


@pytest.mark.parametrize("bad", ["/missing", "/other", "/cut"])
def test_a_bad_source_falls_back_to_the_next(server, bad):
    server(bad, "/good")
    assert named.locate("toy", []).read_bytes() == CONTENT


def test_without_a_source_the_message_says_what_to_fetch_and_where_to_put_it(server):
    server("/cut")
    with pytest.raises(InputError, match=r"(?s)toy.*127\.0\.0\.1.*/cut.*cache/data/toy.*OPTRUN_DATA"):
        named.locate("toy", [])
    assert not list(Path("cache/data").iterdir())


def test_a_truncated_download_is_not_kept(server):
    with pytest.raises(InputError, match="600 samples"):
        read_samples("libsvm:australian_scale")
    assert not list(Path("cache/data").iterdir())


@pytest.mark.parametrize("folder", [".", "cache/data"])
def test_a_truncated_copy_is_refused_under_its_name_and_read_by_its_path(server, monkeypatch, folder):
    monkeypatch.setenv("OPTRUN_DATA", ".")
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, "heart_scale").write_text("+1 1:1 13:2\n-1 2:1\n" * 100)
    with pytest.raises(
        InputError, match="not the published libsvm:heart_scale: it has 200 samples, and should have 270"
    ):
        read_samples("libsvm:heart_scale")
    assert read_samples(Path(folder, "heart_scale").absolute()).A.shape == (200, 13)


@pytest.mark.parametrize(("path", "reason"), [("/cut", "before the whole file"), ("/other", "checksum differs")])
def test_a_failed_download_gives_its_reason_and_a_command_for_the_same_address_and_file(server, path, reason):
    server(path)
    with pytest.raises(InputError, match=reason) as failure:
        named.locate("toy", [])
    *_, destination, url = shlex.split(re.search("curl .*", str(failure.value))[0])
    assert Path(destination) == Path("cache/data/toy").absolute() and url == collection.DATA_SETS["toy"].urls[0]


def test_a_refused_connection_is_named(server, monkeypatch):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        monkeypatch.setenv("OPTRUN_LIBSVM_URL", f"http://127.0.0.1:{not_listening.getsockname()[1]}")
        with pytest.raises(InputError, match="ConnectionRefusedError"):
            read_samples("libsvm:heart_scale")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_an_unknown_certificate_is_refused_until_the_user_trusts_it(monkeypatch):
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -days 2 -subj /CN=127.0.0.1"
    subprocess.run([*request.split(), "-addext", "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True)
    Path("binary").mkdir()
    Path("binary/heart_scale").write_text("+1 1:1 13:2\n-1 2:1\n" * 135)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("cert.pem", "key.pem")
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler) as httpd:
        httpd.socket = context.wrap_socket(httpd.socket, server_side=True)
        threading.Thread(target=httpd.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("OPTRUN_LIBSVM_URL", f"https://127.0.0.1:{httpd.server_port}")
        try:
            with pytest.raises(
                InputError, match=r"certificate could not be verified \(self.signed.*REQUESTS_CA_BUNDLE"
            ):
                read_samples("libsvm:heart_scale")
            monkeypatch.setenv("REQUESTS_CA_BUNDLE", "cert.pem")
            assert read_samples("libsvm:heart_scale").A.shape == (270, 13)
        finally:
            httpd.shutdown()


def test_a_damaged_copy_in_the_cache_is_fetched_again(server):
    server("/good")
    named.locate("toy", []).write_bytes(CONTENT[:36])
    assert named.locate("toy", []).read_bytes() == CONTENT


def test_optrun_data_comes_first_and_is_checked_too(server, monkeypatch):
    requests = server("/good")
    monkeypatch.setenv("OPTRUN_DATA", "nowhere:.")
    Path("toy").write_bytes(CONTENT)
    assert named.locate("toy", []) == Path("toy") and not requests
    Path("toy").write_bytes(CONTENT[:36])
    with pytest.raises(InputError, match="not the published toy"):
        named.locate("toy", [])


@pytest.mark.parametrize("name", [name for name, each in collection.DATA_SETS.items() if each.expected])
@pytest.mark.mostly_slow
def test_the_real_sets_have_their_recorded_digests(real_data, name):
    data_set, path = collection.DATA_SETS[name], real_data(name)
    assert data_set.find_mismatch(path) is None
    if data_set.n_samples:
        assert read_samples(name).A.shape == (data_set.n_samples, data_set.n_features)


@pytest.mark.parametrize("path", ["/429", "/503", "/slow"])
def test_a_busy_or_slow_server_is_asked_again_and_a_missing_file_is_not(server, monkeypatch, path):
    monkeypatch.setattr(downloads, "_TIMEOUT_SECONDS", 0.5 if path == "/slow" else 15)
    requests = server("/missing", path)
    assert named.locate("toy", []).read_bytes() == CONTENT and requests == ["/missing", path, path, path]


def test_a_libsvm_set_is_downloaded_once_with_progress_and_has_its_true_width(server, capsys):
    requests = server()
    words = ("problem=logistic", "problem.data=libsvm:heart_scale", "solver=auto", "plot.enabled=false")
    status, printed = command(capsys, *words)
    assert status == 0 and "downloading" in printed and "270 samples × 13" in printed and "no checksum" in printed
    assert "downloading" not in command(capsys, *words)[1] and requests == ["/binary/heart_scale"]
    assert read_samples("libsvm:rcv1").A.shape == (20_242, 47_236)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("libsvm:splice", "it has 3 features, and should have 60"),
        ("libsvm:australian_scale", "it has 600 samples, and should have 690"),
        ("libsvm:phishing", "the server answered HTTP 404 Not Found"),
        ("libsvm:madelon", "not the published one: it is not LIBSVM text"),
        ("libsvm:leu", "not the published one"),
        ("libsvm:real_sim", "Did you mean libsvm:real-sim"),
        ("gisette_scale", "Did you mean libsvm:gisette_scale"),
    ],
)
def test_another_file_or_name_is_refused_with_the_cause(server, name, cause):
    with pytest.raises(InputError, match=cause):
        read_samples(name)


def test_a_set_in_optrun_data_may_be_unpacked_and_is_listed(server, monkeypatch, capsys):
    monkeypatch.setenv("OPTRUN_DATA", ".")
    Path("colon-cancer").write_text("+1 1:1 2000:2\n-1 2:1\n" * 31)
    assert read_samples("libsvm:colon-cancer").A.shape == (62, 2000) and not server()
    assert "libsvm:colon-cancer (2,000)" in command(capsys, "list")[1]


def test_a1a_is_as_wide_as_a9a_though_its_file_stops_short(real_data):
    narrow, true = read_samples(real_data("a1a")).A, read_samples("libsvm:a1a").A
    assert (narrow.shape, true.shape) == ((1605, 119), (1605, 123)) and (true[:, :119] != narrow).nnz == 0


@pytest.mark.slow
def test_reading_libsvm_text_takes_memory_for_its_matrix_and_not_for_its_text():
    rows = np.random.default_rng(0).random((24000, 25)).tolist()
    lines = (f"{i % 2} " + " ".join(f"{j}:{v:.25f}" for j, v in enumerate(row, 1)) for i, row in enumerate(rows))
    Path("long").write_text("\n".join(lines))
    tracemalloc.start()
    A = read_samples("long").A
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * (A.data.nbytes + A.indices.nbytes)
