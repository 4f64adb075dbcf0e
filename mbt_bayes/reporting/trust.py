"""What stands around the answers: whom they are about, how sure they are, and what is left out."""

from collections.abc import Sequence

import numpy as np

from mbt_bayes.core.caveats import Caveat, labels
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.reporting.content import LEVEL, Answer, Trust
from mbt_bayes.reporting.phrases import females
from mbt_bayes.results.posterior import Posterior
from mbt_bayes.results.wording import describe_covariates, is_apparent


def subtitle(fit: Posterior) -> str:
    """The size of the evidence, and the group to which the answers refer."""
    data = fit.data
    if not isinstance(data, LifeVectors):
        source = f"a table of {len(data)} age classes"
    elif is_apparent(data):
        source = f"sightings of {len(data):,} animals"
    else:
        source = f"the records of {females(len(data))}"
    # The answers run through all years and all numbers, unless one was asked for.
    varied = {"year", getattr(fit.life_cycle, "density", None)} - set(fit.fixed_covariates)
    covariates = {
        name: value for name, value in fit.trees.covariate_values.items() if name not in varied
    }
    whose = f", for {describe_covariates(covariates)}" if covariates else ""
    return f"From {source}{whose}. Brackets hold {LEVEL:.0%} intervals."


def trust(answers: Sequence[Answer], caveats: Sequence[Caveat]) -> Trust:
    """One verdict on all the answers. What would supply a withheld one is given in full."""
    bearing = list(dict.fromkeys(caveat for answer in answers for caveat in answer.caveats))
    severe = tuple(caveat for caveat in bearing if caveat.severe)
    if any(caveat.kind == "convergence" for caveat in severe):
        return Trust("unsupported", "Do not use this fit.", severe)
    if not any(answer.details for answer in answers):
        return Trust("unsupported", "These data cannot say what to release.", severe)
    if severe:
        return Trust("unsupported", "Settle this before you act.", severe)
    if bearing:
        number = f"{len(bearing)} caveats bear" if len(bearing) > 1 else "One caveat bears"
        detail = f"{number} on these answers: {labels(bearing)}."
        return Trust("doubtful", "Use with care.", (detail,))
    detail = "The computation converged, and no caveat bears on them."
    if caveats:
        detail += " Those below touch other figures."
    return Trust("sound", "The checks found no fault in these answers.", (detail,))


def limits(fit: Posterior, left_out: str) -> str:
    """What no check can find, because the model leaves it out."""
    sentences = []
    if left_out:
        sentences.append("Released animals are taken to fare as well as those studied.")
        sentences.append(left_out)
    if is_apparent(fit.data):
        sentences.append("An animal that left the study area for good counts as dead.")
    elif isinstance(fit.data, LifeVectors):
        sentences.append("Each recorded death is taken as real, and each count as complete.")
    elif np.isnan(fit.data.at_risk).all() and np.isnan(fit.data.mortality_se).all():
        sentences.append(
            "The table gives no numbers of animals, so intervals show how closely the model "
            "follows it, and not how wrong the table may be."
        )
    else:
        sentences.append("A table does not show how single females vary, so that is assumed.")
    return " ".join(sentences)
