"""Rules on how the package's modules may use one another. The layers are in pyproject.toml."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import mbt_bayes

ROOT = Path(mbt_bayes.__file__).parent
NAMED_TUPLES_OWN = ("_asdict", "_fields", "_replace")  # public, in spite of their names


@pytest.fixture(scope="module")
def modules():
    return {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_bytes())
        for path in ROOT.rglob("*.py")
        if path.name != "__init__.py"
    }


def imports(modules):
    """What each module imports of the others: at its top, in a function, or for type checking."""
    found = {name: set() for name in modules}
    for name, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found[name] |= {node.module, *(f"{node.module}.{a.name}" for a in node.names)}
    return {name: used & modules.keys() for name, used in found.items()}


def foreign_private_names(modules):
    """Each use of a private name that only other folders define. A subclass may use its base's."""
    members, functions, used = defaultdict(set), defaultdict(set), []
    for name, tree in modules.items():
        folder = name.split(".")[1]
        for node in ast.walk(tree):
            match node:
                case ast.Module() | ast.ClassDef():
                    for own in defined_in(node.body):
                        (functions if node is tree else members)[own].add(folder)
                case ast.Attribute(value=ast.Name(id="self" | "cls"), attr=own):
                    if isinstance(node.ctx, ast.Store):
                        members[own].add(folder)
                case ast.Attribute(value=ast.Call(func=ast.Name(id="super"))):
                    pass
                case ast.Attribute(attr=other) | ast.alias(name=other):
                    used.append((other, folder, f"{name}:{node.lineno}"))
                case ast.Call(func=ast.Name(id="getattr"), args=[_, ast.Constant(other), *_]):
                    used.append((other, folder, f"{name}:{node.lineno}"))
    return [
        f"{place} uses {name} of {', '.join(sorted(owners))}"
        for name, folder, place in used
        if name[0] == "_" and name[:2] != "__" and name not in NAMED_TUPLES_OWN
        if (owners := members[name] or functions[name]) and folder not in owners
    ]


def defined_in(body):
    for statement in body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            yield statement.name
        else:
            names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
            yield from (node.id for node in names if isinstance(node.ctx, ast.Store))


def test_no_modules_import_each_other_in_a_circle(modules):
    order = TopologicalSorter(imports(modules)).static_order()  # its error names the circle
    assert set(order) == set(modules)


def test_no_folder_uses_a_private_name_of_another(modules):
    assert foreign_private_names(modules) == []


def test_the_rules_see_a_breach():
    broken = {
        "p.a.one": ast.parse("if TYPE_CHECKING:\n from p.b import two\ndef _hidden(): ..."),
        "p.b.two": ast.parse("def f():\n from p.a.one import g\n g()._hidden()"),
    }
    assert imports(broken) == {"p.a.one": {"p.b.two"}, "p.b.two": {"p.a.one"}}
    assert foreign_private_names(broken) == ["p.b.two:3 uses _hidden of a"]
