"""The default PyMC model of any life cycle."""

from collections.abc import Sequence
from typing import Any

from mbt_bayes.birth_flow.search.priors import Priors
from mbt_bayes.core.known import KnownSurvival, checked_known
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.core.pseudo_likelihood import Weighting, checked_weighting
from mbt_bayes.core.tables import PRIOR_DECIDES, Data, check_data
from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counts
from mbt_bayes.life_cycles import named_cycle


def build_model(
    data: Data,
    phases: int | None = None,
    *,
    life_cycle: LifeCycle | str | None = None,
    priors: Priors | None = None,
    weighting: Weighting | None = None,
    known: Sequence[KnownSurvival] = (),
    counts: Counts | None = None,
    broods: Broods | None = None,
) -> Any:
    """The default model as a plain PyMC model, whose posterior :func:`fit` draws from.

    Under birth flow its one free variable, ``z``, is standard normal; ``gamma``, ``lam`` and ``mu``
    follow from it with the log-normal prior of :class:`Priors`. The observed variable is ``lives``
    or ``rates``.

    Parameters
    ----------
    data
        Life vectors, or a table of rates.
    phases
        The number of hidden phases.
    life_cycle
        A :class:`LifeCycle`, or its name. By default it is the paper's, "birth-flow".
    priors
        Adjustments to the default prior.
    weighting
        For a table, how its rates are weighted.
    known
        Survival to some age that was measured elsewhere.
    counts, broods
        For birth pulse: the population's yearly counts from :func:`read_counts`, and broods from
        :func:`read_broods`. They make it the default. Counts add ``numbers`` and yearly rates.
    """
    check_data(data, PRIOR_DECIDES)
    checked_weighting(data, weighting)
    inputs = FitInputs(data, priors, weighting, checked_known(known), counts, broods)
    if life_cycle is None and phases is None and (counts is not None or broods is not None):
        life_cycle = "birth-pulse"
    cycle = named_cycle(phases, life_cycle)
    cycle.check_sources(inputs)
    cycle, _ = cycle.settled(inputs, seed=0, jobs=-1)

    from mbt_bayes.backend.graph.inputs import fixed_priors

    with fixed_priors():
        return cycle.model(inputs)
