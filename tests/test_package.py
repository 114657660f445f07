import ast
import graphlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastsim as fs


def run_python(*arguments, cwd=None):
    return subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(Path(fs.__file__).parent, tmp_path / "fastsim", ignore=ignored)
    # Without site-packages, so that an editable install cannot supply the kernels.
    assert "make build" in run_python("-S", "-c", "import fastsim", cwd=tmp_path).stderr


def test_the_larger_parts_load_on_first_use():
    code = "import fastsim as fs; print(fs.reference.grid(1, 1, 1), fs.transmitter.Config().bits)"
    assert run_python("-c", code).stdout.split()[-1] == "6"
    with pytest.raises(AttributeError, match="no attribute 'fitt'"):
        _ = fs.fitt


def imports_of(path, modules):
    """Wherever they stand: deferred imports and those for types count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            parts = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (part if part in modules else node.module for part in parts)


def require_no_cycle(root):
    modules = {}
    for path in (*root.rglob("*.py"), *root.rglob("*.pyi")):
        parts = path.relative_to(root.parent).with_suffix("").parts
        modules[".".join(parts).removesuffix(".__init__")] = path
    graph = {name: set(imports_of(path, modules)) - {name} for name, path in modules.items()}
    graphlib.TopologicalSorter(graph).prepare()


def test_no_import_cycle():
    require_no_cycle(Path(fs.__file__).parent)


def test_a_deferred_import_would_count(tmp_path):
    (tmp_path / "a.py").write_text(f"from {tmp_path.name} import b")
    (tmp_path / "b.py").write_text(f"def f():\n    from {tmp_path.name}.a import g")
    with pytest.raises(graphlib.CycleError):
        require_no_cycle(tmp_path)
