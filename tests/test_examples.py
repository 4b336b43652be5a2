"""The README, the docs and the notebooks: their examples run, and they match the product."""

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
import typer

import forecastuq as fq
from forecastuq.cli import build_app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = [
    pytest.param(
        path, id=path.stem, marks=[pytest.mark.long] * (path.stem in ("bloom", "own_model"))
    )
    for path in sorted((ROOT / "notebooks").glob("*.ipynb"))
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("data", "models"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield tmp_path
    plt.close("all")


def cheapened(arguments):
    """Work in this process, and with one quick model where the default suite would be run."""
    if arguments[0] not in ("forecast", "hindcast", "demo"):
        return arguments
    named = {"--models", "--study"} & set(arguments)
    return [*arguments, "--jobs", "1", *([] if named else ["--models", "BaseLM"])]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run(page, folder, command):
    names = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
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
                    as_written = page.name == "README.md"
                    status, _, notes = command(*(arguments if as_written else cheapened(arguments)))
                    assert status == 0, notes
                else:  # what the targets do has tests of its own
                    assert program == "make"
                    subprocess.run(["make", "-n", *arguments], cwd=ROOT, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere_in_the_repository(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def flags_of(name):
    parameters = typer.main.get_group(build_app()).commands[name].params
    return {x for p in parameters for x in (*p.opts, *p.secondary_opts) if x.startswith("--")}


def test_each_flag_of_a_run_has_one_row_in_the_tables_of_options():
    rows = [
        row.split(" | ")[0]
        for page in ("command-line.md", "data.md")
        for row in (ROOT / "docs" / page).read_text().partition("## Options")[2].splitlines()
        if row.startswith("| `--")
    ]
    runs = flags_of("forecast") | flags_of("hindcast") | flags_of("demo")
    assert sorted(re.findall(r"--[\w-]+", " ".join(rows))) == sorted(runs)


@pytest.mark.parametrize(
    ("name", "page"),
    [("check", "data"), ("screen", "drivers"), ("report", "report"), ("bloom", "chaos")],
)
def test_the_flags_of_another_command_are_on_its_page(name, page):
    mentioned = re.findall(r"--[\w-]+", (ROOT / f"docs/{page}.md").read_text())
    assert flags_of(name) - flags_of("forecast") <= set(mentioned)


@pytest.mark.parametrize(
    ("page", "module"), [("forecastuq", fq), ("plots", fq.plots), ("chaos", fq.chaos)]
)
def test_a_reference_that_lists_its_names_has_them_all(page, module):
    members = (ROOT / f"docs/api/{page}.md").read_text().partition("members:")[2].partition("]")[0]
    listed = re.findall(r"\w+", members)
    modules = {path.stem for path in (ROOT / "docs/api").glob("*.md")}
    assert set(listed) == set(module.__all__) - modules


def test_the_citation_is_of_this_version():
    assert f"\nversion: {fq.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("path", NOTEBOOKS)
@pytest.mark.slow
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


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel_in_any_folder(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    # Lend it what Numba has compiled here, which holds for sources of the same date and size.
    for cached in (ROOT / "forecastuq").rglob("*.nb[ci]"):
        twin = tmp_path / "installed" / cached.relative_to(ROOT)
        twin.parent.mkdir(exist_ok=True)
        shutil.copy(cached, twin)
        for source in cached.parent.parent.glob("*.py"):
            shutil.copystat(source, twin.parent.parent / source.name)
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
