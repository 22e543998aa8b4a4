"""Imports point one way, those made only for type checking included."""

import ast
import graphlib
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "pymanopt_aradmm"
# From the bottom up. A module may import from its own entry, and from those before it.
ORDER = [
    "_version",
    *("_support", "_result", "_geometry", "_linalg", "linear_maps", "_maps", "geodesic_maps"),
    *("terms", "_composite", "_model", "_newton", "_verdict", "_run", "_finish"),
    *(
        "_driver",
        "_schedules",
        "_optimizer",
        "_certify",
        "_plotting",
        "_multistart",
        "baselines",
        "problems",
    ),
    *("_sdp", "__init__", "estimators", "demo"),
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        assert not getattr(node, "level", 0), f"{module} has a relative import"
        for alias in node.names:
            top, *rest = ".".join(filter(None, [getattr(node, "module", ""), alias.name])).split(
                "."
            )
            if top == PACKAGE.name:
                found = {".".join(rest), ".".join(rest[:-1])} & MODULES.keys()
                yield max(found, key=len, default="__init__")


def test_imports_point_down():
    def level(module):
        return ORDER.index(module.split(".")[0])

    assert [(a, b) for a in MODULES for b in imports(a) if level(b) > level(a)] == []


def test_no_modules_import_each_other():
    graph = {module: set(imports(module)) for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == MODULES.keys()


def test_each_package_says_what_lives_there():
    for path in PACKAGE.rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))), path
