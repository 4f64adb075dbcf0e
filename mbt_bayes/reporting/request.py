"""What a report is asked for, checked before anything is fitted."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

from mbt_bayes.backend.parallel import checked_jobs
from mbt_bayes.core.bands import resolve_seed
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.scenario_conditions import Inbreeding
from mbt_bayes.decisions.arguments import checked_scenario
from mbt_bayes.decisions.candidates import checked_target
from mbt_bayes.decisions.simulated import REPLICATES
from mbt_bayes.errors import DataError
from mbt_bayes.io.scenarios import read_scenarios

Scenarios = Mapping[str, Scenario] | str | os.PathLike[str] | None
Load = Inbreeding | float | bool
_FEWEST_RUNS = 1000


def _conditions(mating: str | None, inbreeding: Load) -> Scenario:
    """With no mating system there are no males, and so no inbreeding unless it is insisted on."""
    if mating is None and isinstance(inbreeding, bool):
        return Scenario()
    load = inbreeding if isinstance(inbreeding, Inbreeding | bool) else Inbreeding(inbreeding)
    return Scenario(mating=mating, inbreeding=False if inbreeding == 0 else load)


@dataclass(frozen=True)
class Request:
    """See ``report``. ``command`` is the line that repeats it, if it came from a shell."""

    scenarios: Mapping[str, Scenario]
    risk: float
    horizon: float | None
    seed: int
    jobs: int
    progress: bool = False
    conditions: Scenario = field(default_factory=Scenario)  # of the planned release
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
        mating: str | None = "polygyny",
        inbreeding: Load = True,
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
            _conditions(mating, inbreeding),
        )

    @property
    def replicates(self) -> int:
        """Runs of each release that is tried: for two sexes, enough to see fifty losses."""
        enough = max(round(50 / max(self.risk, 1e-3)), _FEWEST_RUNS)
        return enough if self.conditions.mating else REPLICATES

    def say(self, step: str) -> None:
        """Report progress on standard error."""
        if self.progress:
            print(step, file=sys.stderr, flush=True)
