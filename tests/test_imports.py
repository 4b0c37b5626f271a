"""The package's imports run one way, those inside functions included."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import coopmec_fast

ROOT = Path(coopmec_fast.__file__).parent
LAYERS = [
    "_native",
    "_support",
    "_model",
    "_files",
    "_networks",
    "_methods",
    "_reports",
    "_studies",
    "_cli",
]


def imports():
    files = {
        ".".join(p.relative_to(ROOT.parent).with_suffix("").parts): p for p in ROOT.rglob("*.py")
    }
    known, graph = {*files, "coopmec_fast._native"}, {}
    for module, path in files.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name(
                    "." * node.level + (node.module or ""), module.rpartition(".")[0]
                )
                for name in node.names:
                    candidates = (f"{base}.{name.name}", base, f"{base}.__init__")
                    graph[module].update([c for c in candidates if c in known][:1])
    return graph


def test_no_module_is_part_of_a_cycle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) >= graph.keys()


def test_no_package_imports_one_above_it():
    def height(module):
        package = module.split(".")[1]
        return LAYERS.index(package) if package in LAYERS else len(LAYERS)

    upward = [(a, b) for a, needs in imports().items() for b in needs if height(b) > height(a)]
    assert not upward
