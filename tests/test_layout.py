import ast
from pathlib import Path

import pymoo_mei

LAYERS = ["surrogate", "criteria", "targeting", "search", "algorithms", "runs"]
ROOT = Path(pymoo_mei.__file__).parent


def test_imports_point_down_and_only_the_upper_layers_know_pymoo():
    for rank, layer in enumerate(LAYERS):
        nodes = [
            node for path in (ROOT / layer).glob("*.py") for node in ast.walk(ast.parse(path.read_text()))
        ]
        modules = [node.module.split(".") for node in nodes if isinstance(node, ast.ImportFrom)]
        own = {parts[1] for parts in modules if parts[0] == "pymoo_mei"}
        assert own and own <= {*LAYERS[: rank + 1], "_arrays", "_ascent"}, layer
        assert rank >= LAYERS.index("algorithms") or all(parts[0] != "pymoo" for parts in modules)


def test_every_exported_name_loads():
    assert all(getattr(pymoo_mei, name).__name__.endswith(name) for name in dir(pymoo_mei))
