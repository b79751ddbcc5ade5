import ast
import graphlib
import importlib
import re
from collections import Counter

import pytest

from tests.support import ROOT, run_python

# A package may import only from those in later rows.
LAYERS = [
    {"__main__", "cli"},
    {"report"},
    {"plot"},
    {"tables", "gwas", "dif", "poolseq", "study"},
    {"engine"},
    {"io"},
    {"stats"},
    {"kernels"},
    {"notices", "forks"},
    {"errors", "_version", "account", "traits", "words"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
PACKAGE = ROOT / "fastmh"
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def imports(path):
    """The dotted names that a module takes from fastmh, without that prefix."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in names if name.startswith("fastmh."))


def test_imports_point_down():
    for path in MODULES:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for other, *_ in imports(path):
            assert other == own or LEVEL.get(other, 0) > LEVEL[own] or LEVEL[own] == 0, (
                path,
                other,
            )


def test_kernels_import_only_what_the_cache_digest_covers():
    from fastmh.kernels.jit.cache import is_kernel_source

    for path in filter(is_kernel_source, MODULES):
        own = path.relative_to(PACKAGE).parts[0]
        for package, *inner in imports(path):
            beside = package == own and any(part.endswith("kernels") for part in inner)
            assert beside or package in ("errors", "kernels"), (path, package, inner)


def test_no_import_goes_in_a_circle():
    """Imports inside functions count too."""
    parts = {path: path.relative_to(PACKAGE).with_suffix("").parts for path in MODULES}
    names = {path: tuple(x for x in own if x != "__init__") for path, own in parts.items()}
    known = set(names.values())
    graph = {
        names[path]: {x if x in known else x[:-1] for x in map(tuple, imports(path))}
        for path in MODULES
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(MODULES)


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in MODULES if path.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}


def test_a_class_name_has_one_meaning():
    found = (re.findall(r"^class ([A-Z]\w*)", path.read_text(), re.MULTILINE) for path in MODULES)
    names = Counter(name for own in found for name in own)
    assert [name for name, times in names.items() if times > 1] == []


@pytest.mark.parametrize("arguments", [None, ["--help"], ["tables", "--help"]])
def test_import_and_help_load_nothing_heavy(arguments):
    use = f"from fastmh.cli import main; sys.argv[1:] = {arguments}; main()" if arguments else ""
    loaded = run_python(f"import sys, fastmh\n{use}\nprint(*sys.modules)").stdout.split()
    assert not {"numba", "polars", "numpy", "llvmlite"} & set(loaded)


@pytest.mark.parametrize("script", sorted(ROOT.glob("scripts/*.py")), ids=lambda path: path.name)
def test_scripts_import_what_exists(script):
    for *module, name in imports(script):
        assert hasattr(importlib.import_module(".".join(["fastmh", *module])), name)
