"""The rules of docs/development.md, checked on the source."""

import ast
from collections import Counter
from configparser import ConfigParser
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import pymoo_mei

LAYERS = [
    "notices",
    "space",
    "surrogate",
    "criteria",
    "targeting",
    "search",
    "definition",
    "campaign",
    "findings",
    "running",
    "algorithms",
    "studies",
]
SHARED = {"_arrays", "_ascent", "_signals", "_text"}
ROOT = Path(pymoo_mei.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text()
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imported(source):
    """Dotted names, wherever the import stands: in a function, or for types only."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def own_imports(source, modules):
    names = (name.removeprefix("pymoo_mei.") for name in imported(source) if name.startswith("pymoo_mei."))
    return {name if name in modules else name.rpartition(".")[0] for name in names} - {""}


def order(modules, unit):
    graph = {}
    for name, source in modules.items():
        graph.setdefault(unit(name), set()).update({*map(unit, own_imports(source, modules))} - {unit(name)})
    return list(TopologicalSorter(graph).static_order())


def folder(name):
    return name.partition(".")[0]


def foreign_underscore_names(source):
    """Private names that a module reads but does not define. pymoo's hooks for subclasses are not private."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    own |= {a.attr for a in attributes if isinstance(a.ctx, ast.Store) and ast.unparse(a.value) == "self"}
    used = {node.attr for node in attributes} | {name.rpartition(".")[2] for name in imported(source)}
    for node in nodes:
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr", "hasattr"):
            used |= {node.args[1].value} if isinstance(node.args[1], ast.Constant) else set()
    private = {name for name in used if name.startswith("_") and not name.endswith("__")}
    return private - own - {"_initialize", "_initialize_advance", "_advance", "_evaluate", "_exit"}


def room(name):
    """As `folder`, but each part of the studies is one of its own."""
    return ".".join(name.split(".")[:2]) if folder(name) == "studies" else folder(name)


def nodes_of(source, kind):
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, kind)]


@pytest.mark.parametrize("unit", [str, folder, room])
def test_no_import_cycle_between_modules_or_folders(unit):
    assert set(order(MODULES, unit)) == set(map(unit, MODULES))


def test_imports_point_down_and_only_the_upper_layers_know_pymoo():
    for name, source in MODULES.items():
        if folder(name) in LAYERS:
            rank = LAYERS.index(folder(name))
            assert set(map(folder, own_imports(source, MODULES))) <= {*LAYERS[: rank + 1], *SHARED}, name
            pymoo = [each for each in imported(source) if folder(each) == "pymoo"]
            assert rank >= LAYERS.index("definition") or not pymoo, name
            assert rank >= LAYERS.index("algorithms") or "pymoo.core.algorithm.Algorithm" not in pymoo, name


def test_a_study_drives_the_campaign_by_its_public_methods():
    for name, source in MODULES.items():
        if folder(name) in ("studies", "study", "report"):
            assert "algorithms" not in map(folder, own_imports(source, MODULES)), name
            assert not {node.attr for node in nodes_of(source, ast.Attribute)} & {"ledger", "planner"}, name


def test_a_class_name_means_one_thing():
    names = Counter(node.name for source in MODULES.values() for node in nodes_of(source, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_tests_mirror_the_package():
    folders = {
        path.parent.relative_to(ROOT.parent / "tests") for path in ROOT.parent.glob("tests/**/test_*.py")
    }
    assert len(folders) > 1 and [each for each in folders if not (ROOT / each).is_dir()] == []


def test_no_module_uses_anothers_underscore_names():
    found = {name: foreign_underscore_names(source) for name, source in MODULES.items()}
    assert {name: names for name, names in found.items() if names} == {}


def test_the_checks_see_what_they_look_for():
    with pytest.raises(CycleError):
        order({"a": "from pymoo_mei import b", "b": "if TYPE_CHECKING:\n from pymoo_mei.a import A"}, str)
    source = "from m import _a\ndef f(x): return x._b, getattr(x, '_c'), x._d\ndef _d(): pass"
    assert foreign_underscore_names(source) == {"_a", "_b", "_c"}


def test_every_data_file_goes_into_the_wheel():
    config = ConfigParser()
    config.read(ROOT.parent / "setup.cfg")
    patterns = config["options.package_data"]["pymoo_mei"].split(", ")
    data = {path for path in ROOT.rglob("*.*") if path.suffix not in (".py", ".pyc")}
    assert data and data <= {path for pattern in patterns for path in ROOT.glob(pattern)}


def test_every_exported_name_loads():
    assert all(getattr(pymoo_mei, name).__name__.endswith(name) for name in dir(pymoo_mei))
