"""The runtime's imports point one way. Those under TYPE_CHECKING and inside functions count too."""

import ast
import graphlib
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

SRC = Path(__file__).parents[1] / "src"

# Lowest first. A part may import from itself and from the rows before its own.
LAYERS = [
    {"_arguments", "_chunks", "_errors", "_logging", "_threads"},
    {"_codec", "_wait", "_wire"},
    {"_contract", "_fork", "_runner"},
    {"_details", "_intercept", "_service"},
    {"_conn"},
    {"_batch", "_client"},
    {"_host", "_plugin"},
    {"__init__", "generated", "telemetry", "testing"},
]
MODULES = {
    ".".join(path.relative_to(SRC).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (SRC / "pluginart").rglob("*.py")
}


def imports(module: str) -> Iterator[str]:
    path = MODULES[module]
    package = ".".join(path.parent.relative_to(SRC).parts)
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (name if (name := f"{base}.{alias.name}") in MODULES else base for alias in node.names)


def graph() -> dict[str, set[str]]:
    return {module: MODULES.keys() & imports(module) for module in MODULES}


def part(module: str) -> str:
    return f"{module}.__init__".split(".")[1]


def test_imports_between_parts_point_down() -> None:
    layer = {name: index for index, names in enumerate(LAYERS) for name in names}
    assert {part(module) for module in MODULES} == layer.keys()
    upward = [
        f"{module} imports {target}"
        for module, targets in graph().items()
        for target in targets
        if part(target) != part(module) and layer[part(target)] >= layer[part(module)]
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_ring() -> None:
    graphlib.TopologicalSorter(graph()).prepare()  # Its CycleError names the ring.
