"""Serves the page for one cube, and nothing else."""

import errno
import json
import logging
import math
import socket
import threading
import uuid
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import flask
from werkzeug import serving

from .._errors import ChangedCubeError, CubeError, InputError
from .description import describe, field_names
from .page import SERVED_POLICY, page
from .source import MOST_IN_BLOCK, StoredSource

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def address(host: str, port: int) -> str:
    """Write a host and a port as they stand in a URL, where IPv6 needs brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class _Edition:
    """The cube as it was at one opening. A page names its `token` in each request that it makes."""

    def __init__(self, store: str) -> None:
        self.source = StoredSource(store)
        self.description = describe(self.source)
        self.token = uuid.uuid4().hex


def _site(store: str) -> flask.Flask:
    """Make the web application that serves a cube's page, its progress and its slices.

    Each new page shows the cube that is then at `store`. An older page is told to reload.
    """
    site = flask.Flask(__name__, static_folder=None)
    latest = _Edition(store)
    reopening = threading.Lock()

    def edition_of_the_page() -> _Edition:
        edition = latest
        if flask.request.args.get("edition", edition.token) != edition.token:
            raise ChangedCubeError
        edition.source.watch.check()
        return edition

    @site.errorhandler(ChangedCubeError)
    def ask_for_a_reload(_: Exception) -> flask.Response:
        text = "The cube has changed: reload the page to reopen it."
        return flask.Response(text, HTTPStatus.CONFLICT, mimetype="text/plain")

    @site.errorhandler(CubeError)
    @site.errorhandler(InputError)
    def explain(error: Exception) -> flask.Response:
        return flask.Response(str(error), HTTPStatus.INTERNAL_SERVER_ERROR, mimetype="text/plain")

    @site.get("/")
    @site.get("/<path:_>")
    def explorer(_: str = "") -> bytes:
        nonlocal latest
        with reopening:
            try:
                latest.source.watch.check()
            except ChangedCubeError:
                latest = _Edition(store)
            edition = latest
        now = {"progress": edition.source.progress(), "edition": edition.token}
        return page(edition.description | now)

    @site.get("/progress")
    def progress() -> flask.Response:
        return flask.jsonify(edition_of_the_page().source.progress())

    @site.get("/part")
    def part() -> flask.Response:
        edition = edition_of_the_page()
        sizes = edition.source.cube["status"].shape
        known = field_names(edition.description)
        try:
            names, at = (list(json.loads(flask.request.args[key])) for key in ("names", "at"))
            held = [(i, size) for i, size in zip(at, sizes, strict=True) if i is not None]
            is_inside = all(type(i) is int and 0 <= i < size for i, size in held)
            free = [size for i, size in zip(at, sizes, strict=True) if i is None]
            is_block = len(free) == 3 and math.prod(free) <= MOST_IN_BLOCK
            if not is_inside or not (len(free) <= 2 or is_block):
                raise ValueError
            names = [name for name in map(str, names) if name in known]
        except (ValueError, TypeError):
            return flask.Response("That is no slice of this cube.", 400, mimetype="text/plain")
        return flask.Response(edition.source.part(names, at), mimetype="application/octet-stream")

    return site


def make_server(store: str, host: str, port: int) -> Any:
    """Return a server of the cube at `store`, bound to this address. Call its `serve_forever`."""
    host = host.strip("[]")
    site = _site(store)
    site.config["MAX_CONTENT_LENGTH"] = 1 << 20

    @site.before_request
    def refuse_other_names() -> None:
        # Otherwise a web page could point its own name at this machine and read the cube.
        if host in _LOOPBACK and urlsplit(f"//{flask.request.host}").hostname not in _LOOPBACK:
            flask.abort(403)

    @site.after_request
    def allow_no_outside_request(response: flask.Response) -> flask.Response:
        response.headers["Content-Security-Policy"] = f"{SERVED_POLICY}; frame-ancestors 'self'"
        return response

    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    try:
        # Bound here because werkzeug answers a busy port by printing advice and exiting.
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        flag = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--host"
        raise InputError(
            f"cannot listen on {address(host, port)}: {reason}; try another {flag}"
        ) from None
    with listener:
        bound = listener.getsockname()[1]
        return serving.make_server(host, bound, site, threaded=True, fd=listener.fileno())
