import contextlib
import gc
import os
import shutil
import signal
from pathlib import Path

import pytest
from support import ATLAS, ROOT

# JAX is imported where it is used: the workers start only when this file has been read.
import seds_jax as sj

SHARED = Path(__file__).parents[2] / "shared"
JAVASCRIPT = ROOT / "scripts" / "javascript"
QUIET = """--disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync"""
# Tracing makes many objects and little garbage; the default threshold spends a tenth of the run.
gc.set_threshold(100_000)
# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    gc.freeze()  # the imported modules, which no later collection need walk


def pytest_sessionfinish():
    gc.freeze()  # JAX's caches, which would be walked several times more on the way out


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """A run's workers and commands share one cache, which starts empty, and not the user's."""
    run = tmp_path_factory.getbasetemp()
    run = run.parent if "PYTEST_XDIST_WORKER" in os.environ else run
    os.environ["SEDS_CACHE_DIR"] = str(run / "cache")


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


def _lacking(reason):
    """A missing tool skips a test on a developer's machine, and fails it under .ci/run."""
    (pytest.fail if os.environ.get("SEDS_FULL_TESTS") else pytest.skip)(reason)


def _need_node_package(name):
    if not (shutil.which("node") and (JAVASCRIPT / "node_modules" / name).is_dir()):
        _lacking(f"{name} is not installed: run npm install in scripts/javascript")


@pytest.fixture
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the reference data in ../shared is not here")
    return SHARED


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or _lacking("chromium is not on PATH")


@pytest.fixture(scope="module")
def browser(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET.split())
        yield browser
        browser.close()


@pytest.fixture
def firefox():
    """The path of Firefox, which scripts/javascript/firefox.mjs drives."""
    _need_node_package("puppeteer-core")
    return shutil.which("firefox-esr") or _lacking("firefox-esr is not on PATH")


@pytest.fixture
def page(browser):
    with contextlib.closing(browser.new_page(viewport={"width": 1366, "height": 768})) as page:
        page.set_default_timeout(30_000)
        yield page


@pytest.fixture
def zarrita():
    """The folder that holds read.mjs, which reads a cube with zarrita."""
    _need_node_package("zarrita")
    return JAVASCRIPT


@pytest.fixture
def seds(capsys):
    """Runs the command in this process; returns its exit code, output and errors."""
    from seds_jax import _cli

    def run(*arguments):
        words = [w for a in arguments for w in (a.split() if isinstance(a, str) else [str(a)])]
        code = _cli.run(words)
        return (code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def whole_atlas(tmp_path_factory):
    """A finished cube of several chunks. Tests that change it use `atlas`, a copy."""
    path = tmp_path_factory.mktemp("whole") / "atlas.zarr"
    sj.sweep(**ATLAS, store=path)
    return path


@pytest.fixture
def atlas(whole_atlas, tmp_path):
    return Path(shutil.copytree(whole_atlas, tmp_path / "atlas.zarr"))
