"""Downloads, from a server on the loopback interface only."""

import hashlib
import os
import stat
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
from click.testing import CliRunner

from pvjax.cache import cache_folder
from pvjax.cli.download import download as command
from pvjax.errors import InputError
from pvjax.io import DATASETS, download
from pvjax.io.datasets import Dataset

CONTENT = b"V,I\n0,1\n" * 1000
DIGEST = hashlib.sha256(CONTENT).hexdigest()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.server.script:
            return self.follow(self.server.script.pop(0))
        self.send_response(404 if "gone" in self.path else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(CONTENT[: 100 if "cut" in self.path else None])
        return None

    def follow(self, step):
        """Answer with a status, or else with at most `-step` bytes of the range that is asked."""
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        self.server.starts.append(start)
        self.send_response(step if step > 0 else 206 if start else 200)
        if step > 0:
            self.send_header("Retry-After", "3")
            return self.end_headers()
        content = self.server.content
        self.send_header("ETag", hashlib.sha256(content).hexdigest())
        self.send_header("Content-Length", str(len(content) - start))
        self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        self.end_headers()
        return self.wfile.write(content[start:][:-step])

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A local server. `server.offer(name)` makes that file the only data set, called `set`."""
    monkeypatch.setenv("PVJAX_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in list(DATASETS):
        monkeypatch.delitem(DATASETS, name)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        server.requests, server.script, server.starts, server.waits = [], [], [], []
        server.content = CONTENT
        monkeypatch.setattr(time, "sleep", server.waits.append)
        server.offer = lambda name, digest=None: monkeypatch.setitem(
            DATASETS, "set", Dataset("", f"{url}/{name}", digest)
        )
        Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_set_is_fetched_once_and_again_if_spoiled(server, capsys):
    server.offer("a.csv", DIGEST)
    path = download("set")
    printed = capsys.readouterr()
    assert (printed.out, "100%" in printed.err) == ("", True)
    assert CliRunner().invoke(command, ["set"]).stdout == f"{path}\n"
    assert len(server.requests) == 1
    path.write_text("spoiled")
    assert download("set").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("name", "digest", "cause"),
    [
        ("a.csv", "0" * 64, "checksum"),
        ("cut.csv", None, "broke"),
        ("gone.csv", None, "404"),
        ("page.zip", None, "other than a zip"),
    ],
)
def test_a_bad_download_leaves_nothing(name, digest, cause, server):
    server.offer(name, digest)
    with pytest.raises(InputError, match=cause):
        download("set")
    assert not list((cache_folder() / "datasets").iterdir())


def test_a_busy_server_and_broken_connections_cost_no_byte_twice(server):
    server.offer("a.csv", DIGEST)
    server.script = [503, *[-1000] * 7, 502, -1000]
    assert download("set").read_bytes() == CONTENT
    assert server.starts == [0, *range(0, 8000, 1000), 7000]
    assert server.waits[:2] == [3, 0.5]


def test_a_server_that_knows_no_ranges_starts_again(server):
    server.offer("a.csv", DIGEST)
    server.script = [-1000]
    assert download("set").read_bytes() == CONTENT


@pytest.mark.parametrize("content", [CONTENT, CONTENT[::-1]], ids=["same", "changed"])
def test_the_next_call_goes_on_unless_the_file_has_changed(content, server):
    server.offer("a.csv")
    server.script = [-3000, *[503] * 5]
    with pytest.raises(InputError, match="503"):
        download("set")
    server.script, server.starts, server.content = [-8000] * 2, [], content
    path = download("set")
    assert server.starts == ([3000] if content == CONTENT else [3000, 0])
    assert (path.read_bytes(), list(path.parent.iterdir())) == (content, [path])


def test_a_missing_file_is_asked_for_once(server):
    server.offer("gone.csv")
    with pytest.raises(InputError, match="404"):
        download("set")
    assert len(server.requests) == 1


def test_offline(server):
    server.offer("a.csv")
    server.shutdown()
    server.server_close()
    with pytest.raises(InputError, match=r"offline.*save it as"):
        download("set")


def test_an_unknown_name(server):
    server.offer("a.csv")
    with pytest.raises(InputError, match="Did you mean set"):
        download("sat")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_cache_is_private(tmp_path, monkeypatch):
    monkeypatch.setenv("PVJAX_CACHE_DIR", str(tmp_path / "a" / "b"))
    assert stat.S_IMODE(cache_folder().stat().st_mode) == 0o700
    cache_folder().chmod(0o777)
    with pytest.raises(InputError, match="Other users can write"):
        cache_folder()
