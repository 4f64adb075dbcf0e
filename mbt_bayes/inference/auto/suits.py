"""What the kind of data says of each life cycle, before any score is compared."""

import numpy as np

from mbt_bayes.birth_pulse.design.options import equal_step
from mbt_bayes.birth_pulse.timing import timing_in
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.tables import Data
from mbt_bayes.data.histories import years_in
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.inference.auto.candidates import FLOW, PULSE, Preference

_OVER_A_YEAR = 1.5


def why_not_pulse(inputs: FitInputs) -> str:
    """A clause; empty if birth pulse can be tried."""
    if inputs.priors is not None:
        return "priors=Priors(...) is for birth flow"
    return "the classes are of unequal width" if equal_step(inputs.data) is None else ""


def why_not_flow(data: Data) -> str:
    """A clause; empty if birth flow can be tried."""
    if isinstance(data, LifeVectors):
        if data.sightings is not None:
            return "it cannot allow for animals that are not always seen"
        if data.sexes == "both":
            return "it has no males"
        if not data.ages_known:
            return "it cannot use females whose age is unknown"
        counted = np.any(data.codes >= 0)
    else:
        counted = np.isfinite(data.fertility).any()
    return "" if counted else "with no counts of young, its fertility would be the prior's alone"


def timing_of_births(data: Data) -> Preference | None:
    """The life cycle whose dating of births the data support, if they support either."""
    if (timing := timing_in(data)) is not None:
        reason = f"females who died in a class had {timing.share:.0%} of a survivor's young in it"
        return Preference(FLOW if timing.births == "spread" else PULSE, reason)
    rates = data.to_rates()
    if rates.fertility[0] > 0:
        return Preference(FLOW, "females gave birth in the class in which they were born")
    if rates.widths[0] * years_in(rates.time_unit) > _OVER_A_YEAR:
        return Preference(FLOW, "a class is longer than a year, and so holds more than one season")
    return None
