"""A sweep to a loopback stand-in for S3 that adds 50 ms to each request.

The baselines are the same sweep to disk, and the latency of its requests one after another.
The stand-in keeps objects in memory, and shares this machine's cores with the writer.
"""

import os
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from urllib.parse import parse_qs, unquote, urlsplit

from timing import header

LATENCY = 0.05
OBJECTS: dict[str, tuple[bytes, str]] = {}
REQUESTS: list[str] = []
# Two sweeps to disk do all the compiling. The third is timed whole, with its claim and labels.
CHILD = """
import sys, time, numpy as np, xarray as xr, seds_jax as sj
grid = dict(auc=np.linspace(0.6, 0.95, 100), threshold=np.linspace(-1, 3, 500))
grid["prevalence"] = np.linspace(0.01, 0.5, 500)
for _ in range(2):
    start = time.perf_counter()
    sj.sweep(**grid, variables=("efficiency", "n_final"), store="local.zarr", overwrite=True)
    on_disk = time.perf_counter() - start
start = time.perf_counter()
cube = sj.sweep(**grid, variables=("efficiency", "n_final"), store="s3://cubes/atlas.zarr")
seconds = time.perf_counter() - start
corner = dict(auc=-1, threshold=-1)
xr.testing.assert_allclose(cube.isel(corner), sj.open_cube("local.zarr").isel(corner), 1e-12, 0)
print(seconds, on_disk, cube.status.size)
"""


def answer(method: str, target: str, body: bytes) -> tuple[int, bytes, str]:
    """The status, the content and the ETag."""
    REQUESTS.append(method)
    address = urlsplit(target)
    key = unquote(address.path).removeprefix("/cubes").lstrip("/")
    if method == "PUT":
        OBJECTS[key] = body, uuid.uuid4().hex
        return 200, b"", OBJECTS[key][1]
    if method in ("DELETE", "POST"):  # only the lease is ever deleted
        OBJECTS.pop("atlas.zarr.seds-lock/holder", None)
        return 200, b"<DeleteResult/>", ""
    if key:
        absent = 404, b"<Error><Code>NoSuchKey</Code></Error>", ""
        return (200, *OBJECTS[key]) if key in OBJECTS else absent
    prefix = parse_qs(address.query).get("prefix", [""])[0]
    found = (name for name in list(OBJECTS) if name.startswith(prefix))
    listing = "".join(f"<Contents><Key>{name}</Key><Size>1</Size></Contents>" for name in found)
    return 200, f"<R><IsTruncated>false</IsTruncated>{listing}</R>".encode(), ""


class StandIn(socketserver.StreamRequestHandler):
    """Just enough HTTP, so that it takes little of the cores."""

    disable_nagle_algorithm = True

    def handle(self) -> None:
        while line := self.rfile.readline():
            method, target, _ = line.decode().split()
            fields = dict(f.lower().split(b":", 1) for f in iter(self.rfile.readline, b"\r\n"))
            if b"expect" in fields:
                self.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")
            body = self.rfile.read(int(fields.get(b"content-length", 0)))
            status, content, tag = answer(method, target, body)
            time.sleep(LATENCY)
            head = f"HTTP/1.1 {status} -\r\nContent-Length: {len(content)}\r\nETag: {tag}\r\n\r\n"
            self.wfile.write(head.encode() + content * (method != "HEAD"))


class Server(socketserver.ThreadingTCPServer):
    request_queue_size, daemon_threads = 256, True


if __name__ == "__main__":
    header("A sweep of 1e8 cells to S3, with 50 ms added to each request")
    server = Server(("127.0.0.1", 0), StandIn)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    loopback = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_address[1]}",
        **{"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"},
        **{"AWS_DEFAULT_REGION": "us-east-1", "AWS_EC2_METADATA_DISABLED": "true"},
        "NO_PROXY": "127.0.0.1",
    }
    own = {key: value for key, value in os.environ.items() if not key.startswith("AWS_")}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", CHILD]
        printed = subprocess.check_output(command, env=own | loopback, cwd=folder)
    seconds, on_disk, cells = map(float, printed.split())
    in_turn = len(REQUESTS) * LATENCY
    rate = cells / seconds / 1e6
    print(f"{seconds:.1f} s, {rate:.1f} million cells a second; to disk {on_disk:.1f} s")
    print(f"{len(REQUESTS):,} requests, which one after another would wait for {in_turn:.0f} s")
    print(f"  speed over that baseline: {in_turn / seconds:.3g}")
