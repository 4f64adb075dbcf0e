"""Plans for both sexes, checked by projecting them afresh."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes import Between, Change, Release, Scenario, Site
from mbt_bayes.cli.main import main
from mbt_bayes.decisions.explanation import simpler_scenarios
from mbt_bayes.decisions.model import Ensemble

pytestmark = pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")
QUIET = {"replicates": 1000, "seed": 1, "jobs": 1, "progress": False}
BIRD = mbt.PulseTrees.from_probabilities([0.55, 0.25], [0, 0.7], 2.0, daughter_share=0.5)
PAIRS = Scenario(horizon=15, mating="monogamy", inbreeding=mbt.Inbreeding(6.0))
SITES = replace(
    PAIRS,
    sites={"home": Site(females={2: 30}, males={2: 30}, capacity=60), "island": Site(capacity=60)},
)


def afresh(scenario):
    return mbt.project(BIRD, scenario, **QUIET | {"replicates": 2000, "seed": 2})


@pytest.fixture(scope="module")
def plan():
    years = {"first_year_mortality": 0.5, "later_mortality": 0.5, "correlation": 1}
    return mbt.plan_release(BIRD, [0, 2], scenario=replace(PAIRS, years=years), **QUIET)


def test_a_plan_meets_its_target_and_one_a_third_smaller_does_not(plan):
    scenario = plan.projection.scenario
    assert (plan.age, scenario.founders, scenario.males) == (2, {2: plan.founders}, {2: plan.males})
    assert afresh(scenario).extinction_probability < 0.055
    fewer = {"founders": {2: plan.founders * 2 // 3}, "males": {2: plan.males * 2 // 3}}
    assert afresh(replace(scenario, **fewer)).extinction_probability > 0.05
    assert f"Release {plan.founders} females and {plan.males} males aged 2" in plan.sentence()


@pytest.mark.parametrize("capacity", [120, Between(100, 140)])
def test_for_females_alone_a_capacity_becomes_a_ceiling_half_as_high(capacity):
    model = Ensemble.of(BIRD).under(replace(PAIRS, capacity=capacity))
    alone = simpler_scenarios(model)["females alone"]
    assert (alone.capacity, alone.ceiling) == (None, 60)


def test_the_steps_go_from_the_exact_answer_for_females_to_the_plan(plan):
    steps = plan.steps()
    assert list(steps.index) == ["females alone", "mates", "years", "inbreeding"]
    assert steps.founders.is_monotonic_increasing and steps.founders.iloc[-1] == plan.founders
    assert steps.founders.iloc[0] == pytest.approx(mbt.founders_needed(BIRD, 2, horizon=15), abs=2)
    assert steps.extinction_probability.iloc[-1] == plan.projection.extinction_probability
    assert plan.by_number().extinction_probability[plan.founders] <= 0.05
    assert plan.by_age().index[0] == 2


def test_polygyny_without_a_load_needs_fewer_males_than_females():
    plan = mbt.plan_release(BIRD, [2], scenario=Scenario(horizon=15, mating="polygyny"), **QUIET)
    assert plan.males < plan.founders


def test_a_target_on_gene_diversity_needs_more_founders_and_is_met():
    plain = mbt.plan_release(BIRD, [2], scenario=PAIRS, **QUIET)
    plan = mbt.plan_release(BIRD, [2], scenario=PAIRS, gene_diversity=0.92, **QUIET)
    assert plain.gene_diversity < 0.92 <= plan.gene_diversity < 0.935
    assert plan.founders > plain.founders


def test_a_yearly_limit_spreads_a_release_over_years():
    plan = mbt.plan_release(BIRD, [2], horizon=15, yearly_limit=3, **QUIET)
    (move,) = plan.projection.scenario.moves
    assert move.females <= 3 and plan.founders == move.females * plan.years and plan.males is None
    exact = Scenario(horizon=15, releases={time: {2: move.females} for time in move.times})
    assert plan.years > 1 and mbt.project(BIRD, exact).extinction_probability <= 0.05
    assert pd.isna(plan.by_years().founders[1])


def test_a_plan_respects_the_limit_on_harm_to_its_source():
    plan = mbt.plan_release(BIRD, [1], scenario=SITES, source="home", depletion=0.3, **QUIET)
    result, alone = afresh(plan.projection.scenario), afresh(SITES)
    assert result.at("island").extinction_probability < 0.055
    assert (
        result.at("home").extinction_probability < alone.at("home").extinction_probability + 0.015
    )
    taken, left = (p.at("home").runs().groupby("time").females.median() for p in (result, alone))
    assert plan.years > 1 and (1 - taken / left).max() == pytest.approx(
        plan.harm.depletion, abs=0.05
    )

    none = mbt.plan_release(
        BIRD, scenario=SITES, source="home", depletion=0.05, years=1, **QUIET | {"replicates": 200}
    )
    assert none.founders is None and "limit on harm to home" in none.sentence()


def test_the_unknown_that_matters_most_is_named():
    unsure = replace(
        PAIRS,
        release_deaths=Between(0.1, 0.12),
        changes=[Change(mortality=Between(0.5, 3.0), since_release=(0, 3))],
    )
    plan = mbt.plan_release(BIRD, [2], scenario=unsure, risk=0.2, **QUIET)
    table = plan.unknowns()
    assert list(table.index) == ["changes[0].mortality", "release_deaths"]
    assert table.iloc[0][["low", "high"]].tolist() == pytest.approx([0.92, 2.58], abs=0.1)
    assert "changes[0].mortality" in plan.what_to_measure()

    first_year = np.column_stack([np.linspace(0.35, 0.7, 50), np.full(50, 0.25)])
    trees = mbt.PulseTrees.from_probabilities(first_year, [0, 0.7], 2.0, daughter_share=0.5)
    assert "first-year survival" in mbt.plan_release(trees, [2], horizon=15).what_to_measure()


def test_females_alone_keep_the_females_of_every_part_of_a_scenario():
    pedigree = pd.DataFrame({"mother": None, "father": None, "sex": ["female", "male"]}, ["a", "b"])
    scenario = replace(
        PAIRS,
        pedigree=pedigree,
        sites={"home": Site(females={2: 3}, males={2: 3}, ids={"a": 2, "b": 2}, capacity=60)},
        moves=[Release(ages=1, females=2, males=5)],
        changes=[Change(mortality=2, sex="males"), Change(mortality=3, sex="females")],
    )
    assert simpler_scenarios(Ensemble.of(BIRD).under(scenario))["females alone"] == Scenario(
        horizon=15,
        sites={"home": Site(females={2: 4}, capacity=30)},
        moves=[Release(ages=1, females=2)],
        changes=[Change(mortality=3)],
    )


def test_founders_needed_and_ages_take_a_mating_system():
    needed = mbt.founders_needed(BIRD, 2, scenario=PAIRS, **QUIET)
    assert needed > mbt.founders_needed(BIRD, 2, horizon=15)
    assert mbt.compare_founder_ages(BIRD, [0, 2], founders=6, scenario=PAIRS, **QUIET).index[0] == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"horizon": 9, "gene_diversity": 0.9}, "needs both sexes"),
        ({"scenario": PAIRS, "gene_diversity": 90}, "between 0 and 1"),
        ({"scenario": PAIRS, "years": 20}, "before the horizon"),
        ({"horizon": np.inf, "years": 2}, "finite horizon"),
        ({"scenario": SITES}, "which site gets the animals"),
        ({"scenario": SITES, "source": "zoo"}, "Unknown site 'zoo'"),
        ({"scenario": SITES, "source": "island"}, "'island' has no females"),
    ],
)
def test_an_impossible_plan_is_refused_by_name(options, cause):
    with pytest.raises(mbt.DataError, match=cause):
        mbt.plan_release(BIRD, [2], **options)


def test_the_command_plans_both_sexes_and_writes_the_steps(tmp_path):
    fit = Path(__file__).parents[1] / "release" / "saved" / "lives.nc"
    flags = (
        "--mating monogamy --inbreeding --age 2 --years 2 --horizon 10 --replicates 200 --seed 1"
    )
    result = CliRunner().invoke(
        main, ["founders", str(fit), *flags.split(), "--jobs", "1", "--out", str(tmp_path)]
    )
    steps = pd.read_csv(tmp_path / "steps.csv", index_col="step")
    assert list(steps.index) == ["females alone", "mates", "inbreeding"]
    females, males = steps.loc["inbreeding", ["founders", "males"]].astype(int) // 2
    assert f"{females} females and {males} males aged 2 (years) each year for 2" in result.output
