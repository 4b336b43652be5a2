"""Every example in the README, the docs and the notebooks is run."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("data", "models"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield tmp_path
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_lead_somewhere(page, folder, command):
    text, names = page.read_text(), {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        assert language in ("python", "sh", "toml", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            (folder / code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "sh":
            for program, *arguments in filter(
                None, (shlex.split(x, True) for x in code.splitlines())
            ):
                if program == "forecastuq":
                    status, _, notes = command(*arguments)
                    assert status == 0, notes
                else:  # what the targets do has tests of its own
                    assert program == "make"
                    subprocess.run(["make", "-n", *arguments], cwd=ROOT, check=True)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_has_its_outputs_and_runs(path, monkeypatch):
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    monkeypatch.setenv("FORECASTUQ_SMALL", "1")
    nbclient.execute(notebook, cwd=path.parent, timeout=600)


def test_the_cron_script_speaks_only_when_needed(folder, capsys):
    main = runpy.run_path(str(ROOT / "notebooks/weekly.py"))["main"]
    study = 'data = "data/sunapee/site1_weekly.csv"\nvalue = "density"\nmodels = ["AC"]\njobs = 1\n'
    for threshold, alerts in ((1000, 0), (0.0001, 4)):
        Path("lake.toml").write_text(f"{study}threshold = {threshold}")
        assert main("lake.toml", "results") == 0
        assert capsys.readouterr().out.count("chance of passing") == alerts
    assert main("missing.toml", "results") == 2


def test_the_demo_runs_from_a_wheel_in_any_folder(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    (tmp_path / "elsewhere").mkdir()
    script = (
        "import forecastuq.cli as c, sys; assert 'installed' in c.__file__; c.main(sys.argv[1:])"
    )
    subprocess.run(
        [sys.executable, "-c", script, "demo", "--out", "out", "--models", "RW", "--jobs", "1"],
        cwd=tmp_path / "elsewhere",
        env=os.environ | {"PYTHONPATH": str(tmp_path / "installed")},
        check=True,
    )
    assert "Sunapee" in (tmp_path / "elsewhere/out/report.html").read_text()
