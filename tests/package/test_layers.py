"""The shape of the source: imports point down, and only what is meant to last is public."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import stageflow as sf
from stageflow._controls.methods import METHODS

SOURCE = Path(sf.__file__).parent
LAYERS = [
    "_cli",
    "_api",
    "_report",
    "_approval.commands",  # `approve` asks the run's planner whether the results are current
    "_findings",
    "_compare",
    "_export",
    "_run",
    "_approval",
    "_results",
    "_archive",
    "_workers",
    "_readers",
    "_frames",
    "_series",
    "_register",
    "_controls",
    "_gauging",
    "_tables",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def dotted(path):
    return ".".join(path.relative_to(SOURCE).with_suffix("").parts)


def depth(name):
    """The floor of a dotted name within the package. `_storage` shares the lowest with the loose modules."""
    floors = (floor for floor, part in enumerate(LAYERS) if f"{name}.".startswith(f"{part}."))
    return next(floors, len(LAYERS))


@pytest.mark.slow
def test_imports_point_down():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} <= {*LAYERS, "_storage"}
    upward = [
        f"{path.relative_to(SOURCE)} imports {name}"
        for path in SOURCE.rglob("*.py")
        if path not in (SOURCE / "__init__.py", SOURCE / "__main__.py")
        for name in imports(path)
        if name.startswith("stageflow.") and depth(name.removeprefix("stageflow.")) < depth(dotted(path))
    ]
    assert upward == []


def test_no_two_modules_or_classes_share_a_name():
    """`_api` and `_cli` are named for the commands. A room that has several keeps them in `commands.py`."""
    modules = Counter(path.stem for path in SOURCE.rglob("*.py") if path.parent.name not in ("_api", "_cli"))
    classes = Counter(
        node.name
        for path in SOURCE.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert {name for name, count in (modules + classes).items() if count > 1} == {"__init__", "commands"}


@pytest.mark.slow
def test_no_method_is_built_on_another():
    """An edit to a method's module recomputes only its stations, and compound weirs with such a section."""
    modules = {kind.__module__ for kind in METHODS.values()}
    users = {
        path.name
        for path in SOURCE.rglob("*.py")
        for name in imports(path)
        if name in modules or name.rpartition(".")[0] in modules
    }
    assert users - {"fit_result.py", "compound.py"} == {"methods.py"}


def test_the_public_names_are_documented_and_nothing_else_is_public():
    assert [path.name for path in SOURCE.iterdir() if not path.name.startswith("_")] == ["py.typed"]
    manual = set(re.findall(r"`(?:sf\.)?(\w+)", (Path(__file__).parents[2] / "docs/python.md").read_text()))
    assert set(sf.__all__) - manual == set()
    assert all(getattr(sf, name).__doc__ for name in sf.__all__)
    assert {name for name in dir(sf) if not name.startswith("_")} == set(sf.__all__)
