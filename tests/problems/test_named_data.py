import http.server
import threading
import time
from pathlib import Path

import pytest

from optrun.problems import InputError
from optrun.problems.data import named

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
    monkeypatch.setattr(named, "_PAUSES", (0, 0, 0))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    Path("original").write_bytes(CONTENT)

    def publish(*paths):
        urls = tuple(f"http://127.0.0.1:{httpd.server_port}{path}" for path in paths)
        digest = named.fingerprint_of_samples
        monkeypatch.setitem(
            named.DATA_SETS, "toy", named.DataSet("toy", urls, digest, digest(Path("original")), "tests")
        )
        return requests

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


@pytest.mark.parametrize("name", list(named.DATA_SETS))
def test_the_real_sets_have_their_recorded_digests(real_data, name):
    assert named.DATA_SETS[name].is_in(real_data(name))


@pytest.mark.parametrize("path", ["/429", "/503", "/slow"])
def test_a_busy_or_slow_server_is_asked_again_and_a_missing_file_is_not(server, monkeypatch, path):
    monkeypatch.setattr(named, "_TIMEOUT_SECONDS", 0.5 if path == "/slow" else 15)
    requests = server("/missing", path)
    assert named.locate("toy", []).read_bytes() == CONTENT and requests == ["/missing", path, path, path]
