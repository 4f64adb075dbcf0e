"""Write docs/api.md from the docstrings: python tools/api_reference.py"""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import mbt_bayes as mbt

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
INTRODUCTION = """# API reference

After `import mbt_bayes as mbt`, these are `mbt.name`. Classes marked *returned* come from the
functions, and are not imported. `python tools/api_reference.py` writes this page from the
docstrings; `help()` on a method gives its parameters.

Everywhere, `seed` makes a result repeatable, `jobs` is the number of workers (-1 for one a core),
and `progress` shows a bar on standard error. Ages and rates are in the data's unit of time."""
SECTIONS = {
    "Data": "read_life_vectors read_rates example LifeVectors GlobalRates EventTimes",
    "Trees": "BirthFlow MBT example_tree",
    "The posterior": "fit Priors KnownSurvival Weighting estimate.result:Estimate Posterior load "
    "bayes.diagnostics:Diagnostics bayes.checks:Check bayes.posterior:Loo",
    "PyMC and PyTensor": "build_model LifeVectorLikelihood GlobalRatesLikelihood IntervalKernels "
    "ForwardPass",
    "Comparison": "fit_mle fit_map fit_least_squares bootstrap classical.results:PointFit "
    "classical.results:MaximumLikelihood classical.results:LeastSquares "
    "classical.replicates:Bootstrap plot_bands compare_bands select_phases plot_criteria",
    "Conservation": "Scenario Change Catastrophe read_scenarios project Projection founders_needed "
    "compare_founder_ages compare_scenarios Comparison",
    "Errors and warnings": "DataError FitError UnreachableRiskError DataWarning ConvergenceWarning",
}
_HOOKS = {"make_node", "output_shapes", "pullback", "entry_point", "gradient_with_value"}


def prose(text: str) -> str:
    return re.sub(r":\w+:(?=`)", "", " ".join(text.split())).replace("``", "`")


def call(name: str, function: Any) -> str:
    """The signature, without annotations."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}".replace("<factory>", "{}")


def described(docstring: str) -> Iterator[str]:
    """The paragraphs of a NumPy-style docstring, with its sections as lists."""
    opening, *sections = re.split(r"\n(\w+)\n-{4,}\n", docstring)
    yield from map(prose, opening.strip().split("\n\n"))
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        entries = [entry.partition("\n") for entry in re.split(r"\n(?=\S)", body.strip())]
        items = [f"- `{name}`: {prose(text)}" if text else f"- {name}" for name, _, text in entries]
        yield f"{title}:\n\n" + "\n".join(items)


def members(kind: type, listed: list[type]) -> Iterator[str]:
    """A row for each documented method and property that no class in ``listed`` has given."""
    for owner in kind.__mro__:
        if owner in listed or (
            owner is not kind and not owner.__module__.startswith("mbt_bayes.tree")
        ):
            continue
        for name, member in vars(owner).items():
            is_property = isinstance(member, property | cached_property)
            wanted = is_property or inspect.isroutine(member)
            if wanted and name[0] != "_" and name not in _HOOKS and member.__doc__:
                usage = name if is_property else call(name, getattr(kind, name))
                yield f"| `{usage}` | {next(described(inspect.cleandoc(member.__doc__)))} |"


def page() -> str:
    blocks, listed = [INTRODUCTION], []
    for title, names in SECTIONS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            item = resolve_name(f"mbt_bayes.{name}") if ":" in name else getattr(mbt, name)
            returned = ":" in name or name in ("Posterior", "Projection", "Comparison")
            blocks.append(f"### {item.__name__}" + " (*returned*)" * (":" in name))
            if not returned and not (inspect.isclass(item) and issubclass(item, Exception)):
                blocks.append(f"`{call(name, item)}`")
            blocks += described(inspect.getdoc(item) or "")
            if inspect.isclass(item):
                if item.__base__ in listed:
                    blocks.append(f"It has all that `{item.__base__.__name__}` has.")
                if rows := list(members(item, listed)):
                    blocks.append("\n".join(["| Member | What it gives |", "|---|---|", *rows]))
                listed.append(item)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
