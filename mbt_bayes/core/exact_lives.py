"""Lives whose ages and fates are known, which are all that the plain forward pass can use."""

from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError


def why_inexact(data: object) -> str:
    """What these data hold that the plain forward pass cannot use; empty if nothing."""
    if not isinstance(data, LifeVectors):
        return ""
    if data.sightings is not None:
        return "lives that are sightings, in which a female who is not seen may be alive"
    if data.sexes == "both":
        return "the lives of males, which lives.females() leaves out"
    return "" if data.ages_known else "females whose age at entry is unknown"


def require_exact(data: object, user: str) -> None:
    """Refuse sightings, unknown ages and males, in the name of what was to use them."""
    if cause := why_inexact(data):
        raise DataError(
            f"{user} cannot use {cause}. Birth pulse allows for missed animals and an unknown "
            'entry age: give life_cycle="birth-pulse" (--life-cycle birth-pulse).'
        )
