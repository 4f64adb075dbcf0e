"""The prior on the rates: jointly log-normal, smooth across phases, and scaled from the data."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import block_diag

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.search.starts import Crude
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.core.arguments import non_negative
from mbt_bayes.core.bands import resolve_seed
from mbt_bayes.core.tables import Data
from mbt_bayes.errors import MAX_PHASES, DataError, whole_number

_MEDIANS = ("gamma", "lam", "mu")
_SLOW_RATE = 1.5  # the slow phase's median gamma, times the age by which 90% of all time is lived
_SLOW_STEP = 1.0  # the standard deviation of the change in log lam, and in log mu, on entering it


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Adjustments to the default prior, under which the log-rates are jointly normal.

    Parameters
    ----------
    gamma, lam, mu
        Prior medians per unit of time: one number, or one for each rate. By default ``lam`` and
        ``mu`` are the data's crude birth and death rates, and ``gamma`` spreads the phases over
        the ages at which most life is lived. Days and years therefore give the same curves.
    gamma_sd
        Standard deviation of the part of log gamma that all phases share.
    gamma_phase_sd
        Standard deviation of each phase's own part of log gamma.
    lam_sd, mu_sd
        Standard deviation of each log birth rate, and of each log death rate.
    smoothness
        With the phases placed evenly on [0, 1], two log birth rates (or log death rates) have
        correlation exp(-distance / smoothness). Zero makes them independent.
    slow_phase
        Whether the last phase is set apart for slow change in adult life. It is entered on the
        time scale of a whole life, and its rates are near those of the phase before. By default it
        is, if the fit chooses the number of phases and has one to spare.
    """

    gamma: float | Sequence[float] | None = None
    lam: float | Sequence[float] | None = None
    mu: float | Sequence[float] | None = None
    gamma_sd: float = 0.7
    gamma_phase_sd: float = 0.4
    lam_sd: float = 2.5
    mu_sd: float = 1.5
    smoothness: float = 0.3
    slow_phase: bool | None = None

    def __post_init__(self) -> None:
        if self.slow_phase not in (True, False, None):
            raise DataError(f"slow_phase must be True, False or None; got {self.slow_phase!r}.")
        for name in (field.name for field in fields(self) if field.name != "slow_phase"):
            if getattr(self, name) is None and name in _MEDIANS:
                continue
            value = non_negative(name, getattr(self, name))
            if value.ndim > (name in _MEDIANS) or (name != "smoothness" and np.any(value == 0)):
                raise DataError(f"The prior's {name} must be a positive number; got {value}.")
            object.__setattr__(self, name, tuple(value.tolist()) if value.ndim else float(value))

    def sample(self, data: Data, phases: int, size: int = 1000, seed: int | None = None) -> MBT:
        """A batch of trees drawn from the prior that a fit of these data would use."""
        mean, covariance = log_normal(self, Crude.of(data.to_rates()), phases)
        rng = np.random.default_rng(resolve_seed(seed))
        draws = rng.multivariate_normal(
            mean, covariance, whole_number("size", size), method="cholesky"
        )
        return MBT.from_theta(np.exp(draws), data.daughter_share)


def checked_priors(priors: Priors | None) -> Priors:
    """The default for None; anything but a ``Priors`` is refused."""
    if not isinstance(priors, Priors | None):
        raise DataError(
            f"priors must be a Priors value; got {priors!r}. For PyMC variables of your own, "
            "build a model around LifeVectorLikelihood or GlobalRatesLikelihood."
        )
    return priors or Priors()


def log_normal(
    priors: Priors, crude: Crude, phases: int, *, stretch: bool = False
) -> tuple[Array, Array]:
    """The mean and the covariance of the logs of gamma, lam and mu, end to end.

    With ``stretch``, medians that were given for another number of phases are interpolated.
    """
    n = whole_number("phases", phases, 1, MAX_PHASES)
    slow = bool(priors.slow_phase) and n > 1
    ordinary = n - slow
    gamma, lam, mu = crude.typical(ordinary)
    gammas = [gamma] * (ordinary - 1) + [_SLOW_RATE / crude.age_at(0.9)] * slow
    medians = []
    for name, size, default in zip(_MEDIANS, (n - 1, n, n), (gammas, lam, mu), strict=True):
        given = np.asarray(default if getattr(priors, name) is None else getattr(priors, name))
        if stretch and given.size and given.shape not in ((), (size,)):
            given = np.interp(np.linspace(0, len(given) - 1, size), range(len(given)), given)
        if given.shape not in ((), (size,)):
            raise DataError(
                f"With phases={n} the prior's {name} needs one number, or {size}; got {given.size}."
            )
        medians.append(np.full(size, given))
    place = np.append(np.linspace(0, 1, ordinary), [float(ordinary > 1)] * slow)
    correlation = np.exp(-abs(place - place[:, None]) / max(priors.smoothness, 1e-9))
    of_gamma = priors.gamma_sd**2 + priors.gamma_phase_sd**2 * np.eye(ordinary - 1)
    of_lam, of_mu = priors.lam_sd**2 * correlation, priors.mu_sd**2 * correlation
    if slow:
        of_gamma = block_diag(of_gamma, priors.gamma_sd**2)
        of_lam[-1, -1] += min(_SLOW_STEP, priors.lam_sd) ** 2
        of_mu[-1, -1] += min(_SLOW_STEP, priors.mu_sd) ** 2
    return np.log(np.concatenate(medians)), block_diag(of_gamma, of_lam, of_mu)
