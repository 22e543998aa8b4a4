"""Everything that a user reads or runs first: the docs' code, the notebooks and the demo."""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import pymanopt_aradmm
from pymanopt_aradmm import estimators
from pymanopt_aradmm._version import __version__

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.fixture(autouse=True)
def _one_thread_in_kernels_and_subprocesses(monkeypatch):
    for library in ("OMP", "OPENBLAS", "MKL"):
        monkeypatch.setenv(f"{library}_NUM_THREADS", "1")


def python(*arguments, folder):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_its_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(block, namespace)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_citation_and_the_changelog_are_for_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    changelog = (ROOT / "docs" / "changelog.md").read_text(encoding="utf-8")
    assert re.search(r"^## (.*)", changelog, re.MULTILINE)[1] == __version__


def test_the_index_of_tutorials_lists_each():
    index = (ROOT / "docs" / "tutorials.md").read_text(encoding="utf-8")
    assert [path.name for path in NOTEBOOKS if path.name not in index] == []


def test_the_api_pages_describe_everything_public():
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs/api").glob("*.rst"))
    package = pymanopt_aradmm
    modules = package, package.terms, package.linear_maps, package.problems, package.baselines
    for module in (*modules, package.geodesic_maps, estimators):
        assert f".. automodule:: {module.__name__}\n" in text
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_small_with_its_pictures(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.get("name") == "stderr" for output in outputs)
    assert path.stat().st_size < 400_000
    resources = {"metadata": {"path": tmp_path}}
    nbclient.NotebookClient(notebook, timeout=600, resources=resources).execute()


def test_the_demo_prints_its_findings_and_saves_a_picture(tmp_path):
    printed = python("-m", "pymanopt_aradmm.demo", folder=tmp_path)
    assert re.search(r"converged +True", printed)
    assert float(re.search(r"objective +(\S+)", printed)[1]) < -8.4
    assert (tmp_path / "sparse_pca_digits.png").read_bytes().startswith(b"\x89PNG")


def test_importing_the_package_loads_no_extra(tmp_path):
    script = (
        "import sys, pymanopt, autograd; before = set(sys.modules); import pymanopt_aradmm; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = set(python("-c", script, folder=tmp_path).split()) - sys.stdlib_module_names
    extras = {"sklearn", "matplotlib", "tqdm", "joblib", "dask", "threadpoolctl", "pyproximal"}
    assert "pymanopt_aradmm" in loaded
    assert not loaded & extras
