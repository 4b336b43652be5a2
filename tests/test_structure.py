"""The shape of the package, as ARCHITECTURE.md and docs/python.md describe it."""

import re

import forecastuq as fq

LAYERS = [
    "core",
    "priors",
    "observations",
    "data",
    "parts",
    "models",
    "forecasting",
    "inference",
    "storage",
    "plots",
    "report",
    "runs",
    "api",
    "chaos",
    "cli __main__",
]


def layer(module):
    ranks = (
        k
        for k, names in enumerate(LAYERS)
        for n in names.split()
        if f"{module}.".startswith(f"{n}.")
    )
    return next(ranks, -1)


def test_imports_run_one_way(root):
    for path in (root / "forecastuq").rglob("*.py"):
        module = ".".join(path.relative_to(root / "forecastuq").with_suffix("").parts)
        assert layer(module) >= 0 or module == "__init__", module
        for imported in re.findall(r"^\s*from forecastuq\.([\w.]+) import", path.read_text(), re.M):
            assert layer(imported) <= layer(module), f"{module} imports {imported}"


def test_the_public_api_is_the_documented_one(root):
    page = (root / "docs/python.md").read_text()
    rows = "".join(line for line in page.splitlines() if line.startswith("|"))
    assert {
        *re.findall(r"`(\w+)`", rows),
        "priors",
        "observations",
        "parts",
        "plots",
        "chaos",
    } == set(fq.__all__)
    assert all(getattr(fq, name).__doc__ for name in fq.__all__)
