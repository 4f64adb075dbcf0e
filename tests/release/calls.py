"""A user's script, written against release 9a9f5a1 with its public names alone.

``figures.json`` is what it printed under that release: ``python calls.py > figures.json``. Neither
file is to be edited to make a test pass.
"""

import json
import warnings

import numpy as np

import mbt_bayes as mbt

QUIET = {"seed": 1, "progress": False}
AGES = [0, 1, 2.5, 6]


def trees():
    tree, lives = mbt.example_tree("robin-like"), mbt.example("robin-like")
    halved = mbt.MBT(tree.gamma, 2 * tree.lam, tree.mu, daughter_share=0.5)
    general = mbt.MBT.from_matrices(tree.alpha, tree.D0, tree.D1, tree.d)
    curves = ("survival", "hazard", "mortality", "fertility", "extinction", "reproductive_value")
    curves += ("stable_age_structure", "remaining_life_expectancy", "extinction_by")
    totals = ("net_reproduction", "growth_rate", "life_expectancy", "generation_time")
    return {
        **{name: getattr(halved, name)(AGES) for name in curves},
        **{name: getattr(halved, name)() for name in totals},
        "kernels": tree.kernels(2, 0.5).pk,
        "log_likelihood": [t.log_likelihood(lives).sum() for t in (tree, general)],
        "moments": tree.population_moments([1, 10], age=1),
        "sizes": tree.population_size(3, 5),
        "elasticity": tree.elasticity("growth_rate", "mortality", AGES),
        "simulated": tree.simulate(20, 5, seed=1).codes,
        "prior": mbt.Priors(lam_sd=1).sample(lives, 2, 3, seed=1).lam,
        "table": lives.to_rates().to_frame().to_numpy()[:4],
    }


def decisions():
    tree = mbt.example_tree("robin-like")
    plain = mbt.Scenario({1: 4}, 20, residents={3: 1}, releases={5: {1: 2}}, release_deaths=0.2)
    cared = mbt.Scenario({1: 4}, 20, changes=[mbt.Change(mortality=0.8, ages=(0, 1))])
    storm = mbt.Catastrophe(rate=0.1, deaths=0.5)
    crowded = mbt.Scenario({1: 4}, 20, ceiling=30, threshold=1, catastrophes=[storm])
    scenarios = {"plain": plain, "cared": cared, "crowded": crowded}
    return {
        "projection": mbt.project(tree, plain, **QUIET).summary().estimate,
        "risks": mbt.compare_scenarios(tree, scenarios, **QUIET).summary().extinction_probability,
        "founders": mbt.founders_needed(tree, 1, 0.05, 20, **QUIET),
        "ages": mbt.compare_founder_ages(tree, [0, 1, 4], horizon=20, **QUIET).reset_index()[
            ["age", "extinction_probability"]
        ],
    }


def point_fits():
    lives, table = mbt.example("example1"), mbt.example("marmot")
    mle = mbt.fit_mle(lives, 2, **QUIET)
    times = mbt.EventTimes.simulate(mbt.example_tree("example1"), 100, 10, seed=1)
    criteria = mbt.select_phases(lives, [1, 2], criteria=["aic", "cv", "msil"], starts=5, **QUIET)
    return {
        "mle": [mle.log_likelihood, mle.aic, mle.phases],
        "delta": mle.bands([0, 3])[["estimate", "lower", "upper"]],
        "times": mbt.fit_mle(times, 2, **QUIET).log_likelihood,
        "map": mbt.fit_map(lives, 2, **QUIET).summary().estimate,
        "map_of_table": mbt.fit_map(table, 3, **QUIET).summary().estimate,
        "least_squares": mbt.fit_least_squares(table, 3, **QUIET).objective,
        "bootstrap": mbt.bootstrap(lives, 2, replicates=10, **QUIET).summary(),
        "criteria": criteria[["aic", "cv", "msil"]],
    }


def posteriors():
    """Quartiles of the draws. These repeat only within Monte Carlo error."""
    figures = {}
    for name, phases in (("example3", 4), ("marmot", 3)):
        draws = mbt.fit(mbt.example(name), phases, **QUIET).trees
        outputs = [draws.net_reproduction(), draws.life_expectancy(), draws.growth_rate()]
        outputs += [*draws.mortality(AGES).T, *draws.fertility(AGES).T]
        figures[name] = np.quantile(outputs, [0.25, 0.5, 0.75], axis=1)
    return figures


def figures_of(part):
    with warnings.catch_warnings():
        # Some of these fits are poor on purpose. Their warnings have tests of their own.
        warnings.simplefilter("ignore", mbt.DataWarning)
        warnings.simplefilter("ignore", mbt.ConvergenceWarning)
        return {name: np.asarray(value, float).tolist() for name, value in part().items()}


if __name__ == "__main__":
    parts = (trees, decisions, point_fits, posteriors)
    print(json.dumps({part.__name__: figures_of(part) for part in parts}))
