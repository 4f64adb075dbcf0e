"""The trees behind the simulated examples."""

from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.data.examples import simulated_record


def example_tree(name: str) -> MBT:
    """The true tree of "example1", "example2", "example3" or "robin-like"."""
    return MBT(**simulated_record(name)["rates"])
