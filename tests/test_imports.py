"""The package's structure: imports run one way, and each package keeps its private names."""

import ast
from collections import Counter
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
    "_verify",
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


def trees():
    return [
        (path.relative_to(ROOT), ast.parse(path.read_text(encoding="utf-8")))
        for path in ROOT.rglob("*.py")
    ]


def foreign_private_names(sources):
    """Each use of a private attribute that its own package does not define.

    Types are not known, so a name counts as defined wherever a class has it or sets it on itself.
    """

    def is_private(name):
        # The public methods of a named tuple start with an underscore, and so does os._exit.
        standard = ("_asdict", "_exit", "_fields", "_make", "_replace")
        return name.startswith("_") and not name.endswith("__") and name not in standard

    def is_own(node):
        return isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")

    defined, used = {}, []
    for path, tree in sources:
        names = defined.setdefault(path.parts[0], set())
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                members = (getattr(member, "target", member) for member in node.body)
                names.update(getattr(m, "name", getattr(m, "id", None)) for m in members)
            elif isinstance(node, ast.Attribute) and is_own(node):
                names.update([node.attr] * isinstance(node.ctx, ast.Store))
            elif isinstance(node, ast.Attribute):
                used.append((path, node.attr))
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "getattr":
                used.append((path, str(getattr(node.args[1], "value", ""))))
            elif isinstance(node, ast.ImportFrom) and node.level and node.module:
                used += [(path, name.name) for name in node.names]
    return [
        f"{path.as_posix()}: {name}"
        for path, name in used
        if is_private(name) and name not in defined[path.parts[0]]
    ]


def test_no_package_reads_the_private_attributes_of_another():
    assert not foreign_private_names(trees())


def test_such_a_read_would_be_found():
    for code in ("problem._stats", "getattr(problem, '_stats')", "from .._model.x import _stats"):
        sources = [*trees(), (Path("_reports/new.py"), ast.parse(code))]
        assert foreign_private_names(sources) == ["_reports/new.py: _stats"]


def test_no_class_name_is_defined_twice():
    nodes = (node for _, tree in trees() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
