"""Runs every examples/*.py, and every Python block of the docs, as a user would.

Each checks its own result, and fails if it is wrong.
An example that needs a program which is absent prints why and exits with status 77.
"""

import ast
import re
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
OPTIONAL = {"Cython", "dask", "distributed", "jax", "numba", "sionna", "sklearn", "torch"}
SKIPPED = 77


def absent_packages(code):
    """The missing optional packages that it imports, directly or as fastsim.adapters.NAME."""
    names = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names += [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
    needed = OPTIONAL & {part for name in names for part in name.split(".")}
    return sorted(name for name in needed if not find_spec(name))


@pytest.mark.sampled("octave_export", "process_pool", "scipy_minimize")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_example(example, tmp_path, monkeypatch):
    if absent := absent_packages(example.read_text(encoding="utf-8")):
        pytest.skip(f"{example.name} needs {', '.join(absent)}, which is not installed")
    monkeypatch.setenv("CFLAGS", "-O0")  # for those that build an extension
    run = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True)
    if run.returncode == SKIPPED:
        pytest.skip((run.stdout + run.stderr).strip())
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.strip(), "an example prints its result"
    gallery = (ROOT / "docs/examples.md").read_text(encoding="utf-8")
    picture = f"{example.stem}.png"
    assert (tmp_path / picture).exists() == (f"(images/{picture})" in gallery)


def python_blocks(page):
    """Those not marked with `<!-- not run: ... -->` on the line before."""
    found = re.findall(r"^(.*)\n```python\n((?s:.*?))^```", page.read_text(encoding="utf-8"), re.M)
    return [code for before, code in found if not before.startswith("<!-- not run")]


@pytest.mark.exhaustive
def test_the_tutorial_step_by_step(tmp_path):
    """Each block has a process of its own, as for a reader who goes between Python and a shell."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(encoding="utf-8"), re.M | re.S)
    command = f'fastsim() {{ {shlex.quote(sys.executable)} -m fastsim "$@"; }}\n'
    for language, code in blocks:
        call = ["sh", "-ec", command + code] if language == "sh" else [sys.executable, "-c", code]
        run = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr
    first, later = ((tmp_path / name).read_text() for name in ("codewords.csv", "later.csv"))
    assert first != later and first.count("\n") == later.count("\n")


@pytest.mark.sampled("README", "files", "formats")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if python_blocks(page) and page != TUTORIAL],
    ids=lambda path: path.stem,
)
def test_code_in_the_docs(page, tmp_path):
    """A page's blocks share one namespace."""
    script = tmp_path / "page.py"
    blocks = [code for code in python_blocks(page) if not absent_packages(code)]
    script.write_text("\n".join(blocks), encoding="utf-8")
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_links_in_the_docs(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), f"{file} does not exist"
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
