"""How soon the explorer redraws: a verified cube as a file, and a large one when it is served.

    python benchmarks/explorer.py [CUBE]

`storage.py` calls `served` on its billion cells. Given a CUBE with an axis of AUC, this does.
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright
from timing import header, verdict

SEDS = [sys.executable, "-m", "seds_jax"]
GRID = "--auc 0.6:0.95:8 --threshold -1:3:101 --prevalence 0.01:0.5:50 --variables n_verified"
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
# From the slider's move until the map, its profiles and its tables have been painted.
MOVE = """async (step) => {
    const [slider, start] = [document.querySelector("[data-dim=auc] input"), performance.now()];
    slider.stepUp(step);
    slider.dispatchEvent(new Event("input"));
    while (document.body.ariaBusy === "true") await new Promise((done) => setTimeout(done, 1));
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return [(performance.now() - start) / 1000, document.querySelector("#map .gtitle").textContent];
}"""


def redraws(url: str, steps: list[int]) -> Iterator[float]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(f"{url}?budget=200&min_se=0.6")
        page.wait_for_selector("#key .best", timeout=60_000)
        before = None
        for step in steps:
            time.sleep(0.3)
            seconds, title = page.evaluate(MOVE, step)
            assert title != before
            before = title
            yield seconds


def exported() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        subprocess.run([*SEDS, "sweep", *GRID.split(), "--out", "atlas.zarr"], check=True)
        subprocess.run([*SEDS, "export", "atlas.zarr", "--out", "atlas.html"], check=True)
        file = Path(folder, "atlas.html")
        seconds = list(redraws(file.as_uri(), [1, 1, 1, -1, -1, -1] * 4))
        verdict("MB", file.stat().st_size / 1e6, at_most=10)
    verdict("median seconds from slider to picture", float(np.median(seconds)), at_most=0.1)


def served(path: Path) -> None:
    command = [*SEDS, "serve", path, "--port", "0"]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = next(word for word in server.stdout.readline().split() if word.startswith("http"))
            moves = [(each, server.memory_info().rss / 1e6) for each in redraws(url, [1] * 25)]
        finally:
            server.kill()
    seconds, resident = np.transpose(moves)
    print(f"{path.name} served, with limits; slowest of 25 moves: {seconds.max():.2f} s")
    verdict("median seconds from slider to picture", float(np.median(seconds)), at_most=0.84)
    verdict("resident MB", resident.max(), at_most=500)


if __name__ == "__main__":
    header("The explorer")
    served(Path(sys.argv[1])) if sys.argv[1:] else exported()
