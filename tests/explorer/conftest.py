"""Opens a cube's explorer in a browser."""

import contextlib
import threading

import pytest
from playwright.sync_api import expect

from seds_jax import _cli
from seds_jax._explorer.server import make_server

expect.set_options(timeout=30_000)


class Visit:
    def __init__(self, page):
        self.page = page

    def wait(self):
        self.page.wait_for_selector("body[aria-busy=false]", state="attached")
        return self

    def detail(self, name):
        return self.page.locator(f'#details [data-name="{name}"] td')

    def number(self, name):
        return float(self.wait().detail(name).inner_text().replace(",", ""))

    def slider(self, dim):
        return self.page.locator(f"[data-dim={dim}] [role=slider]")

    def drawn(self):
        """The traces over the map. Each is in the key, and nothing else is."""
        traces = self.wait().page.evaluate("document.getElementById('map').data.slice(1)")
        key = self.page.locator("#key li").all_inner_texts()
        assert key == [trace["name"] for trace in traces if trace["name"]]
        return {trace["meta"]: trace for trace in traces}

    def cells_under(self, kind):
        """How many of the map's cells a hatching covers."""
        path = self.drawn().get(kind, {"x": []})["x"]
        edges = self.page.evaluate("document.getElementById('map').data[0].x")
        return sum(
            edges.index(b) - edges.index(a) for a, b in zip(path[::5], path[1::5], strict=True)
        )

    def download(self, button):
        with self.page.expect_download() as download:
            self.page.click(button)
        return download.value.path()


@pytest.fixture
def visit(page, tmp_path):
    """Opens a cube. The page must make no outside request, and have no error."""
    requests, errors, allowed = [], [], ["data:", "blob:"]
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))

    def opened(cube, query="", how="file"):
        if how == "file":
            file = tmp_path / "a.html"
            assert _cli.run(["export", str(cube), "--overwrite", "--out", str(file)]) == 0
            address = file.as_uri()
        else:
            server = make_server(str(cube), "127.0.0.1", 0)
            threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
            stack.callback(server.shutdown)
            address = f"http://127.0.0.1:{server.port}/"
        allowed.append(address)
        page.context.set_offline(how == "file")
        page.goto(address + query)
        Visit(page).wait()
        assert not page.inner_text("#message")
        return Visit(page)

    with contextlib.ExitStack() as stack:
        yield opened
    assert not errors and [url for url in requests if not url.startswith(tuple(allowed))] == []
