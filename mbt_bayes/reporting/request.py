"""What a report is asked for, checked before anything is fitted."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass

from mbt_bayes.backend.parallel import checked_jobs
from mbt_bayes.core.bands import resolve_seed
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.decisions.candidates import checked_target
from mbt_bayes.decisions.projection import checked_scenario
from mbt_bayes.errors import DataError
from mbt_bayes.io.scenarios import read_scenarios

Scenarios = Mapping[str, Scenario] | str | os.PathLike[str] | None


@dataclass(frozen=True)
class Request:
    """See ``report``. ``command`` is the line that repeats it, if it came from a shell."""

    scenarios: Mapping[str, Scenario]
    risk: float
    horizon: float | None
    seed: int
    jobs: int
    progress: bool = False
    command: str = ""

    @classmethod
    def checked(
        cls,
        scenarios: Scenarios = None,
        risk: float = 0.05,
        horizon: float | None = None,
        seed: int | None = None,
        jobs: int = -1,
        progress: bool = False,
    ) -> Request:
        """The request, or a refusal that names the argument."""
        if isinstance(scenarios, str | os.PathLike):
            scenarios = read_scenarios(scenarios)
        if not isinstance(scenarios, Mapping | None):
            raise DataError(
                'scenarios must be a TOML file, or map names to scenarios, as in {"small": '
                f"Scenario(...)}}; got {type(scenarios).__name__}."
            )
        for name, scenario in (scenarios or {}).items():
            try:
                checked_scenario(scenario)
            except DataError as error:
                raise DataError(f"Scenario {name!r}: {error}") from None
        return cls(
            dict(scenarios or {}),
            checked_target(risk),
            horizon if horizon == math.inf else Scenario(horizon=horizon).horizon,
            resolve_seed(seed),
            checked_jobs(jobs),
            progress,
        )

    def say(self, step: str) -> None:
        """Report progress on standard error."""
        if self.progress:
            print(step, file=sys.stderr, flush=True)
