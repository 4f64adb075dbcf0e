"""The repeated simulations behind the choice of the number of phases."""

from typing import NamedTuple

import pandas as pd
from scipy.stats import ncx2

import mbt_bayes as mbt
from case_studies.study import SEEDED, Study
from case_studies.tables import fewest_near_best


class Example(NamedTuple):
    """A row of the paper's table of examples, with the K and M that it gives MSIL."""

    number: int
    size: int
    horizon: int
    partition: tuple[int, int]

    @property
    def truth(self) -> mbt.MBT:
        return mbt.example_tree(f"example{self.number}")

    def simulate(self, replicate: int) -> mbt.LifeVectors:
        return self.truth.simulate(self.size, self.horizon, seed=1000 * self.number + replicate)


class SimulationOptions(NamedTuple):
    """How many simulations each criterion gets, and the most phases that are tried."""

    aic: int
    cv: int
    loo: int
    known_truth: int
    most_to_choose: int
    most_for_losses: int
    many_lives: int


EXAMPLES = (Example(1, 500, 15, (5, 4)), Example(2, 400, 25, (1, 3)), Example(3, 500, 15, (2, 3)))
FULL = SimulationOptions(
    aic=50, cv=20, loo=10, known_truth=50, most_to_choose=6, most_for_losses=8, many_lives=50_000
)
QUICK = SimulationOptions(
    aic=3, cv=1, loo=0, known_truth=3, most_to_choose=5, most_for_losses=5, many_lives=2000
)
STARTS, PAPER_STARTS = 5, 25
SAMPLING = {"chains": 2, "draws": 500, "tune": 150, "max_draws": 2000}


def score(
    example: Example, replicate: int, criteria: tuple[str, ...], most: int, starts: int = STARTS
) -> pd.DataFrame:
    """Criteria for one simulated set of lives. A replicate is the same lives for all criteria."""
    return mbt.select_phases(
        example.simulate(replicate),
        range(1, most + 1),
        criteria=criteria,
        partition=example.partition,
        sampling=SAMPLING,
        starts=starts,
        **SEEDED,
    )


def choices(study: Study, effort: SimulationOptions) -> pd.DataFrame:
    """One row for each example, criterion and simulation: the number of phases that it chose."""
    rows = []
    runs = {("aic",): effort.aic, ("cv", "msil"): effort.cv, ("loo",): effort.loo}
    for criteria, count in runs.items():
        options = {"starts": PAPER_STARTS} if study.full and criteria == ("aic",) else {}
        for replicate in range(count):
            for example in EXAMPLES:
                label = f"Example {example.number}, {criteria[0]}, simulation {replicate + 1}"
                table = study.step(
                    label, score, example, replicate, criteria, effort.most_to_choose, **options
                )
                rows += [
                    {"example": example.number, "criterion": name.upper(), "simulation": replicate}
                    | _choice(table, name)
                    for name in criteria
                ]
    return pd.DataFrame(rows)


def _choice(table: pd.DataFrame, name: str) -> dict[str, int]:
    return {
        "best": table.attrs["best"][name],
        "fewest_near_best": fewest_near_best(table, name),
        "rows": len(table),
        "unconverged": (~table.converged).sum(),
    }


def last_phase(example: Example, many: int) -> dict[str, float]:
    """What the last true phase is worth to a sample of the paper's size, judged from a large one.

    Twice the gain in log-likelihood is roughly chi-squared with three degrees of freedom, and this
    non-centrality. AIC keeps the phase if that exceeds 6.
    """
    truth, lives = example.truth, example.truth.simulate(many, example.horizon, seed=example.number)
    fewer = mbt.fit_mle(lives, truth.phases - 1, starts=STARTS, **SEEDED).tree
    gains = 2 * example.size * (truth.log_likelihood(lives) - fewer.log_likelihood(lives))
    return {
        "worth of the last phase": gains.mean(),
        "standard error": gains.std() / many**0.5,
        "chance that AIC prefers one fewer": ncx2.cdf(6, 3, max(gains.mean(), 0)),
    }


def losses(example: Example, estimator: str, replicates: int, most: int) -> pd.DataFrame:
    """The mean losses against the true tree: MSE, and for the MLE also MSIL.

    MSIL is given for the paper's K and M, for those of its rule, and for the four neighbours.
    """
    K, M = example.partition
    return mbt.select_phases(
        example.simulate(0),
        range(1, most + 1),
        criteria=("mse", "msil") if estimator == "mle" else ("mse",),
        estimator=estimator,
        truth=example.truth,
        replicates=replicates,
        partition=[(K, M), "mean", (K - 1, M), (K + 1, M), (K, M - 1), (K, M + 1)],
        starts=STARTS,
        **SEEDED,
    )


def all_losses(study: Study, effort: SimulationOptions) -> dict[tuple[int, str], pd.DataFrame]:
    """``losses``, by example and estimator."""
    return {
        (example.number, estimator): study.step(
            f"Example {example.number}, losses of {estimator}",
            losses,
            example,
            estimator,
            effort.known_truth,
            effort.most_for_losses,
        )
        for example in EXAMPLES
        for estimator in ("least_squares", "mle")
    }
