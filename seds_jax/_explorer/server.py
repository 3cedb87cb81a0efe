"""Serves the page for one cube, and nothing else."""

import errno
import json
import logging
import socket
from typing import Any
from urllib.parse import urlsplit

import flask
from werkzeug import serving

from .._errors import CubeError, InputError
from .description import describe, field_names
from .page import SERVED_POLICY, page
from .source import Source

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def address(host: str, port: int) -> str:
    """Write a host and a port as they stand in a URL, where IPv6 needs brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _site(source: Source) -> flask.Flask:
    """Make the web application that serves a cube's page, its progress and its slices."""
    site = flask.Flask(__name__, static_folder=None)
    description = describe(source)
    sizes = source.cube["status"].shape
    known = field_names(description)

    @site.get("/")
    @site.get("/<path:_>")
    def explorer(_: str = "") -> bytes:
        return page({**description, "progress": source.progress()})

    @site.get("/progress")
    def progress() -> flask.Response:
        return flask.jsonify(source.progress())

    @site.get("/part")
    def part() -> flask.Response:
        try:
            names, at = (list(json.loads(flask.request.args[key])) for key in ("names", "at"))
            held = [(i, size) for i, size in zip(at, sizes, strict=True) if i is not None]
            is_inside = all(type(i) is int and 0 <= i < size for i, size in held)
            if not is_inside or len(at) - len(held) > 2:
                raise ValueError
            names = [name for name in map(str, names) if name in known]
        except (ValueError, TypeError):
            return flask.Response("That is no slice of this cube.", 400, mimetype="text/plain")
        try:
            return flask.Response(source.part(names, at), mimetype="application/octet-stream")
        except CubeError as error:
            return flask.Response(str(error), 500, mimetype="text/plain")

    return site


def make_server(store: str, host: str, port: int) -> Any:
    """Return a server of the cube at `store`, bound to this address. Call its `serve_forever`."""
    host = host.strip("[]")
    site = _site(Source(store))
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
