"""The trees behind the simulated examples."""

from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.birth_pulse.rates import DensityDependence
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.data.examples import simulated_record
from mbt_bayes.simulation.life import by_effect
from mbt_bayes.simulation.years import YearVariation


@overload
def example_tree(name: Literal["example1", "example2", "example3", "robin-like"]) -> MBT: ...
@overload
def example_tree(name: Literal["seasonal", "seasonal-years"]) -> PulseTrees: ...
@overload
def example_tree(name: str) -> Any: ...
def example_tree(name: str) -> MBT | PulseTrees:
    """The true rates of a simulated :func:`example`.

    Parameters
    ----------
    name
        "example1", "example2", "example3" or "robin-like", which follow birth flow; "seasonal" or
        "seasonal-years", which follow birth pulse. The last is the tree of the site "north". Its
        curves and simulated lives are for the mean year and the usual number of females, and its
        projections draw good and bad years and feel crowding.
    """
    record = simulated_record(name)
    if "gamma" in record["rates"]:
        return MBT(**record["rates"])
    tree = PulseTrees.from_probabilities(**record["rates"])
    if "surroundings" not in record:
        return tree
    truth, census = record["surroundings"], record["yearly"]["females"]
    density = DensityDependence(
        slopes=_effects(truth["crowding"]),
        usual=truth["usual"],
        observed=(min(census), max(census)),
        counted_from=0.0,
    )
    years = YearVariation(_effects(truth["year_factor"]))
    return replace(tree, rates=replace(tree.rates, years=years, density=density))


def _effects(values: list) -> Array:
    first_year, later, breeding = np.array(values, float)[:, None]
    return by_effect(1, first_year_mortality=first_year, later_mortality=later, breeding=breeding)
