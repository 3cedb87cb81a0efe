"""Slips in naming a file or typing a number lose nothing, and change no answer."""

import errno
import importlib
import json
import os
import shutil
import stat
import subprocess

import pytest
from support import CASE, CASE_FLAGS, ROOT, SEDS, meaning, slow

import seds_jax as sj
from seds_jax._cube.folders import LocalFolder

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
PILOT = "--score marker --outcome outcome --estimand RD --bootstrap 20"
SWEEP = f"sweep {CASE_FLAGS} --estimand RD"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    importlib.import_module("matplotlib.font_manager")  # or it would keep its cache here
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copy(ROOT / "tests/data/pilots/base.csv", "data.csv")
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("overwrite", ["", "--overwrite"])
@pytest.mark.parametrize(
    "out", ["data.csv", "./sub/../data.csv", "~/data.csv", "soft.csv", "hard.csv"]
)
def test_an_output_that_is_an_input_is_refused(seds, folder, out, overwrite):
    os.mkdir("sub")
    os.symlink("data.csv", "soft.csv")
    os.link("data.csv", "hard.csv")
    before = contents(folder)
    for command in (
        f"pilot data.csv {PILOT}",
        "pilot soft.csv --score a --outcome b",
        "goals --scenarios data.csv",
    ):
        code, _, errors = seds(command, "--out", out, overwrite)
        assert code == 2 and "would replace the input" in errors and "--overwrite" not in errors
    assert contents(folder) == before


def test_nor_is_a_cube_or_a_sweep_file_replaced_by_what_is_made_of_it(seds, folder):
    how = {"score": "marker", "outcome": "outcome", "estimand": "RD", "bootstrap": 20}
    pilot = sj.pilot("data.csv", **how, store="p.zarr")
    (folder / "spec.csv").write_text("se = 0.8\nsp = 0.8\nprevalence = 0.1\n")
    for ending in ("csv", "png", "html"):
        os.symlink("p.zarr/zarr.json", f"root.{ending}")
    before = contents(folder)
    for command in (
        "assurance --pilot p.zarr --cutoff 10 --out p.zarr/",
        "export p.zarr --out root.csv",
        "plot p.zarr --out root.png",
        "report --pilot p.zarr --out root.html",
        "sweep spec.csv --out spec.csv",
    ):
        assert "would replace the input" in seds(command, "--overwrite")[2], command
    for call in (
        lambda: sj.assurance(pilot=pilot, cutoff=10, store="p.zarr", overwrite=True),
        lambda: sj.to_csv(pilot, "data.csv", overwrite=True),
        lambda: sj.pilot("data.csv", **how, store="data.csv", overwrite=True),
    ):
        with pytest.raises(sj.InputError, match="would replace the input"):
            call()
    assert contents(folder) == before


WRITERS = {
    "csv": SWEEP,
    "pdf": "plot c.zarr",
    "png": "plot c.zarr",
    "html": f"report {CASE_FLAGS} --se-goal 0.5",
}


@pytest.mark.parametrize("ending", WRITERS)
def test_a_file_is_replaced_whole_or_not_at_all(seds, folder, ending, monkeypatch):
    seds(SWEEP, "--se 0.7:0.9:5 --out c.zarr")
    real, link = folder / "old", folder / f"out.{ending}"
    real.write_text("the old one")
    real.chmod(0o640)
    link.symlink_to(real)
    before = contents(folder)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        code, _, errors = seds(WRITERS[ending], "--overwrite --out", link)
    assert code == 2 and "No space left" in errors and contents(folder) == before
    assert seds(WRITERS[ending], "--overwrite --out", link)[0] == 0
    assert link.is_symlink() and real.stat().st_size > 100
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


@slow
def test_a_failed_first_write_blocks_no_retry(folder):
    pytest.importorskip("resource")
    limited = ["sh", "-c", 'ulimit -f 20; exec "$@"', "sh"]
    done = subprocess.run(
        [*limited, *SEDS, *f"{SWEEP} --se 0.5:0.9:2000 --out a.csv".split()],
        env={**os.environ, "SEDS_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "could not write" in done.stderr
    assert os.listdir(folder) == ["data.csv"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"{SWEEP} --out ~nouser/x.csv", "no such user"),
        (f"{SWEEP} --out ~nouser/x.zarr", "no such user"),
        (f"pilot ~nouser/x.csv {PILOT}", "no such user"),
        (f"{SWEEP} --out loop.csv", "symbolic links"),
        (f"{SWEEP} --out loop.csv/x.zarr", "symbolic links"),
        ("info loop.csv", "symbolic links"),
        (f"{SWEEP} --out {'x' * 300}.csv", "too long"),
        (f"report {CASE_FLAGS} --out r.html --title caf\udce9", "--title is not UTF-8"),
        (f"precision {CASE_FLAGS} --half-width 1e-200", "half_width must be between 1e-30 and 1"),
        (f"design {CASE_FLAGS} --design-effect 1e308", "design_effect must be positive, between"),
        (f"design {CASE_FLAGS} --min-events 1e308", "min_events must be at least 0 and below 1e30"),
    ],
)
def test_what_cannot_be_used_gets_one_line(seds, command, words):
    os.symlink("loop.csv", "loop.csv")
    code, _, errors = seds(command)
    assert code == 2 and words in errors and errors.count("\n") == 1


@slow
@pytest.mark.parametrize(
    ("function", "inputs", "variable"),
    [
        (
            "precision",
            {"half_width": [0.1, 1e-25], "dtype": "float32", "measure": "se"},
            "n_needed",
        ),
        ("design", {"half_width": [0.1, 1e-25], "dtype": "float32"}, "n_precision"),
        ("sweep", {"dropout": [0, 1 - 1e-12], "dtype": "float32"}, "n_enrol"),
        ("sweep", {"design_effect": [1, 1e-29], "dtype": "float32"}, "n_final"),
        ("sweep", {"design_effect": [1, 1e-29]}, "n_final"),
        (
            "survival",
            {"horizon": 1e29, "accrual_time": 1e-29, "follow_up": [1e29, 1e-29]},
            "n_logrank",
        ),
    ],
)
def test_a_size_that_overflows_is_not_ok(function, inputs, variable):
    more = {"estimand": "logHR"} if function in ("design", "sweep") else {}
    for store in (None, "a.zarr"):
        found = getattr(sj, function)(**CASE, **inputs, **more, variables=variable, store=store)
        assert meaning(found.status) == ["ok", "out_of_range"]
        assert 1 < found[variable][0] < 1000 and found[variable][1].isnull()


@slow
def test_a_small_disk_is_told_in_its_own_units(seds, monkeypatch):
    monkeypatch.setattr(LocalFolder, "free_bytes", lambda self: 2000)
    assert "kB and its disk has 2.0 kB free" in seds(SWEEP, "--se 0.5:0.9:2000 --out a.zarr")[2]


@pytest.mark.parametrize(
    ("flags", "spellings"),
    [
        ("--n 1,510", "write 1510, or '1, 510'"),
        ("--n 1,000", "values: write 1000\n"),
        ("--n 28,256", "write 28256, or '28, 256'"),
        ("--n 116,129", "write 116129, or"),
        ("--n 1,000,000", "write 1000000\n"),
        ("--n 500,1,000,2,000", "write 500,1000,2000\n"),
        ("--n 1,000:2,000:3", "write 1000"),
        ("--n 1.000", "write 1000, or 1"),
        ("--min-events 1,200.5", "write 1200.5, or"),
    ],
)
def test_separators_of_thousands_are_refused(seds, flags, spellings, folder):
    code, _, errors = seds(SWEEP, flags)
    assert code == 2 and spellings in errors
    name, value = flags.removeprefix("--").split()
    (folder / "s.toml").write_text(f'{name} = "{value}"')
    assert spellings in seds("sweep s.toml", CASE_FLAGS)[2]


@pytest.mark.parametrize(
    "text", ["50,100,200", "100,200,300", "200,100,50", "155,138,170", "10,100,1000"]
)
def test_a_plain_list_is_still_a_list(seds, text):
    _, printed, errors = seds(SWEEP, "--json --n", text)
    assert [row["n"] for row in json.loads(printed)["rows"]] == json.loads(
        f"[{text}]"
    ) and not errors


def test_the_other_spelling_and_a_round_pair(seds):
    from seds_jax._cli.values import parse_axis

    assert parse_axis("1, 510") == [1, 510]
    assert seds(SWEEP, "--n 155,200")[0] == 0  # as scripts for f4503e5 have it
    code, _, errors = seds(SWEEP, "--n 100,200")
    assert code == 0 and "two values, 100, 200: for one number, write 100200" in errors
    sj.sweep(**CASE, n=[1, 510, 1510], store="n.zarr")
    assert "write 1510" in seds("export n.zarr --out n.csv --select n=1,510")[2]
    assert "write 1000" in seds("pilot data.csv", PILOT, "--bootstrap 1,000")[2]


def test_a_pipe_that_lacks_a_letter_still_gets_the_table(folder):
    (folder / "s.csv").write_text("β-hCG,se\nμ,0.8\n", "utf-8")
    done = subprocess.run(
        [
            *SEDS,
            *[
                "design",
                "--scenarios",
                "s.csv",
                "--sp",
                "0.8",
                "--prevalence",
                "0.2",
                "--variables",
                "n_final",
            ],
        ],
        env={**os.environ, "PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0 and rb"\u03b2-hCG" in done.stdout
