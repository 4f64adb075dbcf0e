"""Lives whose ages and fates are known, which are all that the plain forward pass can use."""

from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError


def require_exact(lives: LifeVectors, user: str) -> None:
    """Refuse sightings and unknown ages, in the name of what was to use them."""
    if lives.sightings is not None:
        cause = "sightings, in which a female who is not seen may be alive"
    elif not lives.ages_known:
        cause = "females whose age at entry is unknown"
    else:
        return
    raise DataError(
        f"{user} cannot use {cause}. Birth pulse can: give fit "
        'life_cycle="birth-pulse" (--life-cycle birth-pulse).'
    )
