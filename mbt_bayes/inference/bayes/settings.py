"""The arguments of ``fit`` and ``sample`` that concern the sampler."""

import sys
from dataclasses import dataclass
from typing import Any

from mbt_bayes.backend.parallel import checked_jobs
from mbt_bayes.errors import DataError, whole_number

SAMPLERS = ("nutpie", "pymc")


@dataclass(frozen=True)
class Settings:
    """See ``fit``."""

    draws: int
    tune: int
    chains: int
    max_draws: int
    sampler: str
    jobs: int
    progress: bool

    @classmethod
    def checked(
        cls,
        draws: int,
        tune: int,
        chains: int,
        max_draws: int | None,
        sampler: str,
        jobs: int,
        progress: bool,
    ) -> "Settings":
        """The settings, or a refusal that names the argument."""
        if sampler not in SAMPLERS:
            raise DataError(
                f'sampler must be "nutpie" or "pymc"; got {sampler!r}. The likelihood is compiled '
                "with Numba, so JAX samplers (NumPyro, BlackJAX) cannot run it."
            )
        draws = whole_number("draws", draws, 10, 10**6)
        return cls(
            draws,
            whole_number("tune", tune, 10, 10**6),
            whole_number("chains", chains, 2, 1000),
            8 * draws if max_draws is None else whole_number("max_draws", max_draws, draws),
            sampler,
            checked_jobs(jobs),
            progress,
        )

    @property
    def steps(self) -> int:
        """Those of all the chains together, if the first draws are enough."""
        return self.chains * (self.tune + self.draws)

    def to_record(self) -> dict[str, Any]:
        """Those that decide the draws, as they are saved with a fit."""
        names = "draws", "tune", "chains", "max_draws", "sampler"
        return {name: getattr(self, name) for name in names}

    def label(self, text: str) -> str | None:
        """A progress bar's label, which is None if it is to stay hidden."""
        return text if self.progress else None

    def say(self, message: str) -> None:
        """Report progress on standard error."""
        if self.progress:
            print(message, file=sys.stderr, flush=True)
