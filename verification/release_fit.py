"""One fit for ``verification.release``, by whichever mbt_bayes is first on the path.

It runs as a script, and calls only what every release offers.
"""

import json
import sys

import numpy as np

import mbt_bayes as mbt


def main(source: str, settings: str, out: str) -> None:
    """Fit an example or a file of lives, and save each output's draws as (chains, draws)."""
    options = json.loads(settings)
    ages = options.pop("ages")
    data = mbt.read_life_vectors(source) if source.endswith(".csv") else mbt.example(source)
    fit = mbt.fit(data, **options)
    totals = ("net_reproduction", "life_expectancy", "growth_rate")
    outputs = {name: getattr(fit.trees, name)() for name in totals}
    for name in ("mortality", "fertility", "survival", "extinction"):
        by_age = getattr(fit.trees, name)(ages).T
        outputs |= {f"{name} at {age:g}": draws for age, draws in zip(ages, by_age, strict=True)}
    np.savez(
        out,
        package=mbt.__file__,
        converged=fit.converged,
        names=list(outputs),
        draws=np.reshape(list(outputs.values()), (len(outputs), options["chains"], -1)),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
