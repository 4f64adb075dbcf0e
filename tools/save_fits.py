"""Write the small fits in tests/bayes/saved, which later versions must go on opening.

Run it once under each PyMC when the format of fit.nc is raised. The files of a format that has
been released are never written again.
"""

from importlib.metadata import version
from pathlib import Path

import numpy as np

import mbt_bayes as mbt
from mbt_bayes.results.storage import FORMAT

FOLDER = Path(__file__).parents[1] / "tests" / "bayes" / "saved"
SHORT = {"seed": 7, "chains": 2, "draws": 10, "max_draws": 10, "progress": False}


def simulated_lives() -> mbt.LifeVectors:
    """Sixty females at two sites, born in 2001 to 2006."""
    rng = np.random.default_rng(7)
    vectors = [[0, *rng.binomial(3, 0.25, rng.geometric(0.4) - 1), -1] for _ in range(60)]
    return mbt.LifeVectors(
        vectors,
        birth_years=2001 + np.arange(60) // 10,
        covariates={"site": ["north", "Žleb"] * 30},
        label="simulated",
    )


def main() -> None:
    lives, stack = simulated_lives(), f"pymc{version('pymc').split('.')[0]}"
    mbt.fit(lives, 2, **SHORT).save(FOLDER / f"format{FORMAT}_flow_{stack}.nc")
    pulse = mbt.fit(lives, life_cycle=mbt.BirthPulse(mortality="s(age) + site"), **SHORT)
    pulse.save(FOLDER / f"format{FORMAT}_pulse_{stack}.nc")


if __name__ == "__main__":
    main()
