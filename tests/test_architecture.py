"""Rules on how the package's modules may use one another. The layers are in pyproject.toml."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import mbt_bayes

ROOT = Path(mbt_bayes.__file__).parent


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
    defined, used = defaultdict(set), []
    for name, tree in modules.items():
        folder = name.split(".")[1]
        for node in ast.walk(tree):
            match node:
                case ast.FunctionDef(name=own) | ast.ClassDef(name=own):
                    defined[own].add(folder)
                case ast.Name(id=own, ctx=ast.Store()):
                    defined[own].add(folder)
                case ast.Attribute(value=ast.Name(id="self" | "cls"), attr=own):
                    if isinstance(node.ctx, ast.Store):
                        defined[own].add(folder)
                case ast.Attribute(value=ast.Call(func=ast.Name(id="super"))):
                    pass
                case ast.Attribute(attr=other) | ast.alias(name=other):
                    used.append((other, folder, f"{name}:{node.lineno}"))
                case ast.Call(func=ast.Name(id="getattr"), args=[_, ast.Constant(other), *_]):
                    used.append((other, folder, f"{name}:{node.lineno}"))
    return [
        f"{place} uses {name} of {', '.join(sorted(defined[name]))}"
        for name, folder, place in used
        if name[0] == "_" and name[:2] != "__" and defined[name] and folder not in defined[name]
        if name not in ("_asdict", "_fields")  # public parts of every named tuple
    ]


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
