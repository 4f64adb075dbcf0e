"""The simulator of individuals, against the results for females alone and against genetics."""

from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest

import mbt_bayes as mbt
from mbt_bayes import Between, Change, Dispersal, Release, Removal, Scenario, Site
from mbt_bayes.birth_pulse.rates import DensityDependence, InbreedingDepression, Males
from mbt_bayes.simulation.life import by_effect
from verification import viability

pytestmark = pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")
rates = mbt.PulseTrees.from_probabilities
IMMORTAL = rates(0.0, 0.0, daughter_share=0.5)
SEASONAL = rates([0.5, 0.3, 0.25], [0, 0.4, 0.6], 1.8, daughter_share=0.5)
# Each female aged 1 has four young, and dies.
ANNUAL = rates([0.0, 1.0], [0.0, 1.0], litter_sizes=[0, 0, 0, 1], daughter_share=0.5)


def project(trees, scenario, runs=2000, **options):
    return mbt.project(trees, scenario, replicates=runs, seed=1, jobs=1, progress=False, **options)


def last(result, **options):
    table = result.runs(**options)
    return table[table.time == table.time.max()]


def with_rates(trees, **more):
    return replace(trees, rates=replace(trees.rates, **more))


def pairs(count, horizon, **more):
    return Scenario({1: count}, horizon, males={1: count}, **{"mating": "polygyny", **more})


CROWDING = DensityDependence(by_effect(first_year_mortality=[0.1], breeding=-0.05), 4, (1, 30), 0)
TREES = {
    "seasonal": SEASONAL,
    "memory": rates([0.3, 0.2], [0, 0.8], 2, early=0.6, memory=-3, rest=0.5, daughter_share=0.5),
    "newborns breed": rates([0.6, 0.5], [0.3, 0.4], 1.4, early=0.5, births="spread"),
    "crowded": with_rates(SEASONAL, density=CROWDING),
    "crowded by adults": with_rates(SEASONAL, density=CROWDING._replace(counted_from=1.0)),
    "half years": replace(with_rates(SEASONAL, classes_a_year=2.0), step=0.5),
}
ARGUMENTS = {
    "residents": {2: 2},
    "releases": {3: {1: 2}},
    "release_deaths": {1: 0.4, 2: 0.1},
    "changes": [Change(mortality=1.5, ages=(0, 1.5)), Change(fertility=2.6, ages=(3, np.inf))],
    "threshold": 1,
    "ceiling": 4,
    "catastrophes": [mbt.Catastrophe(rate=0.2, deaths=0.5)],
    "years": {"first_year_mortality": 0.8, "breeding": 1.0, "autocorrelation": 0.5, "trend": 0.02},
}


@pytest.mark.parametrize(
    ("trees", "argument"),
    [(name, None) for name in TREES] + [("seasonal", name) for name in ARGUMENTS],
)
def test_with_males_that_never_limit_the_risk_is_that_of_females_alone(trees, argument):
    alone = Scenario({1: 2, 2: 1}, 8, **({argument: ARGUMENTS[argument]} if argument else {}))
    expected = project(TREES[trees], alone, 20_000)
    everlasting = [*alone.changes, Change(mortality=0, sex="males")]
    mated = replace(alone, mating="polygyny", resident_males={3: 25}, changes=everlasting)
    found = project(TREES[trees], mated, 8000)
    error = np.hypot(found.monte_carlo_error, expected.monte_carlo_error)
    assert abs(found.extinction_probability - expected.extinction_probability) < 3.5 * error
    sizes = [result.summary().estimate["size_rates_only"] for result in (found, expected)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.08)


@pytest.mark.parametrize(("animals", "runs"), [(40, 400), (600, 100), (6000, 100)])
def test_gene_diversity_falls_as_wright_says_in_every_kind_of_detail(animals, runs):
    """Families of 20 are thinned at random, so the effective size is the number that find mates."""
    trees = rates([0.0, 1.0], [0.0, 1.0], litter_sizes=[0] * 19 + [1], daughter_share=0.5)
    plan = pairs(animals // 2, 10, capacity=animals, mating="monogamy")
    lost = 1 - last(project(trees, plan, runs)).gene_diversity.mean()
    paired = animals - np.sqrt(2 * animals / np.pi)
    assert lost == pytest.approx(1 - (1 - 1 / (2 * paired)) ** 11, rel=0.06)


@pytest.mark.parametrize(("count", "lethal_share"), [(10, 0), (10, 1), (200, 0.5), (5000, 0.5)])
def test_the_young_of_siblings_survive_as_the_load_says(count, lethal_share):
    load = mbt.Inbreeding(4, lethal_share=lethal_share)
    plan = pairs(count, 1, kinship=0.25, inbreeding=load)
    table = last(project(ANNUAL, plan, 2000 if count == 10 else 200))
    assert table.inbreeding.mean() == pytest.approx(0.25)
    survival = (table.females + table.males).mean() / (4 * count)
    assert survival == pytest.approx(np.exp(-2 * 0.25), abs=0.025)


def test_a_fitted_load_and_fitted_slopes_act_from_the_inbreeding_of_the_study():
    trees = rates([0.5, 1.0], [0.0, 0.5], litter_sizes=[0, 0, 0, 1], daughter_share=0.5)
    fitted = InbreedingDepression(0.1, load=np.array([2.0]), breeding=np.full((1, 2), -10.0))
    plan = pairs(100, 1, kinship=0.25, inbreeding=mbt.Inbreeding(lethal_share=0))
    table = last(project(with_rates(trees, inbreeding=fitted), plan, 300))
    expected = 400 / (1 + np.exp(-1.0)) * 0.5 * np.exp(-2 * 0.15)
    assert (table.females + table.males).mean() == pytest.approx(expected, rel=0.02)


def test_an_assumed_load_is_said_and_does_not_count_the_inbreeding_of_the_study_twice():
    trees = rates([0.5, 1.0], [0.0, 1.0], daughter_share=0.5)
    inbred = with_rates(trees, inbreeding=InbreedingDepression(0.25))
    for kinship in (0.0, 0.25):
        plan = pairs(50, 1, kinship=kinship, inbreeding=mbt.Inbreeding(4, lethal_share=0))
        assert last(project(inbred, plan, 400)).females.mean() == pytest.approx(12.5, abs=0.6)
    result = project(trees, pairs(5, 1, inbreeding=True))
    assert "inbreeding load assumed" in [caveat.label for caveat in result.caveats]
    drawn = result._outcome.runs.drawn["inbreeding.lethal_equivalents"]
    assert drawn.mean() == pytest.approx(7, abs=0.4)


def test_founders_have_the_sexes_and_the_kinship_of_their_pedigree():
    animals = pd.DataFrame(
        {"id": list("abcde"), "mother": [None, None, "a", "a", "a"], "sex": list("FMFMM")}
    ).assign(father=[None, None, "b", "b", None])
    for male, inbreeding in (("d", 0.25), ("e", 0.125)):
        plan = Scenario(
            horizon=2,
            mating="monogamy",
            pedigree=mbt.read_pedigree(animals),
            ids={"c": 0},
            moves=[Release(times=[1], ids={male: 1})],
        )
        assert last(project(ANNUAL, plan, 100)).inbreeding.dropna().unique() == [inbreeding]


def test_monogamy_needs_a_male_for_each_mother_and_males_must_be_old_enough():
    late = with_rates(ANNUAL, males=Males(ANNUAL.rates.log_hazard, np.array([2])))
    for trees, mating, young in (
        (ANNUAL, "polygyny", 20),
        (ANNUAL, "monogamy", 8),
        (late, "polygyny", 0),
    ):
        table = last(project(trees, Scenario({1: 5}, 1, males={1: 2}, mating=mating), 100))
        assert set(table.females + table.males) == {young}


def test_a_transfer_depletes_its_source_and_a_shortfall_is_reported():
    sites = {"wild": Site(females={1: 8}, males={1: 8, 5: 3}), "island": Site()}
    moves = [
        Release(times=[1, 2], ages=(0, 5), females=5, males=1, source="wild", to="island"),
        Removal(times=[3], ages=8, males=2, source="wild"),
    ]
    result = project(
        IMMORTAL, Scenario(horizon=4, mating="polygyny", sites=sites, moves=moves), 100
    )
    numbers = last(result).groupby("site")[["females", "males"]].mean()
    assert numbers.T.to_dict("list") == {"island": [8, 2], "wild": [0, 7]}
    assert list(result.shortfalls().mean_shortfall) == [2, 0]
    assert any("too few animals" in caveat and "'wild'" in caveat for caveat in result.caveats)
    risks = [result.at(site).extinction_probability for site in result.sites]
    assert (result.extinction_probability, risks) == (0, [1, 0])


def test_two_sites_that_exchange_animals_send_none_of_them_back():
    sites = {"a": Site(females={1: 5}), "b": Site(females={4: 2})}
    moves = [Release(females=3, source=one, to=other) for one, other in ("ab", "ba")]
    result = project(IMMORTAL, Scenario(horizon=1, sites=sites, moves=moves), 100)
    assert last(result).groupby("site").females.mean().to_dict() == {"a": 4, "b": 3}
    assert list(result.shortfalls().mean_shortfall) == [0, 1]


def test_a_site_that_nobody_can_reach_has_the_risk_of_a_lone_population():
    trees, site = rates([0.4, 0.3], [0, 0.7], 2.0, daughter_share=0.5), Site(females={1: 5})
    alone = project(trees, Scenario(residents=site.females, horizon=10, threshold=3))
    two = Scenario(horizon=10, threshold=3, sites={"a": site, "b": site})
    one_way = replace(two, dispersal=Dispersal(rate=1e-9, source="a"))
    result = project(trees, one_way, times=[])
    unreached, reached = (result.at(name).extinction_probability for name in "ab")
    assert unreached == pytest.approx(alone.extinction_probability, abs=0.05)
    assert reached == (last(result.at("b")).females <= 3).mean() < unreached - 0.05


def test_the_animals_of_a_release_are_kin_whenever_they_come():
    release = Release(times=[0, 3], ages=1, females=1, males=1, kinship=0.25)
    result = project(IMMORTAL, Scenario(horizon=4, mating="polygyny", moves=[release]), 100)
    assert last(result).gene_diversity.mean() == pytest.approx(1 - (4 * 0.5 + 12 * 0.25) / 16)


def test_a_range_that_two_sites_share_is_one_unknown():
    site = Site(females={1: 10**6}, capacity=Between(10**4, 10**5))
    result = project(IMMORTAL, Scenario(horizon=1, sites={"a": site, "b": site}), 100)
    ((drawn,),) = result._outcome.runs.drawn.values()
    for name in "ab":
        np.testing.assert_allclose(last(result.at(name)).females, drawn, rtol=0.05)


@pytest.mark.parametrize("females", [90, 9000])
def test_dispersal_moves_those_of_its_ages_to_any_other_site(females):
    sites = {"a": Site(females={0: females, 5: 10}), "b": Site(), "c": Site()}
    plan = Scenario(horizon=1, sites=sites, dispersal=Dispersal(rate=0.4, ages=(1, 2), deaths=0.5))
    found = last(project(IMMORTAL, plan, 500)).groupby("site").females.mean()
    assert list(found) == pytest.approx(
        [0.6 * females + 10, 0.1 * females, 0.1 * females], rel=0.05
    )


@pytest.mark.parametrize("synchrony", [0.0, 0.5, 1.0])
def test_sites_share_their_years_as_far_as_they_are_told(synchrony):
    site, years = Site(females={1: 10**6}), {"later_mortality": 0.2}
    plan = Scenario(horizon=1, sites={"a": site, "b": site}, years=years, synchrony=synchrony)
    table = last(project(rates(0.5, 0.0), plan)).pivot(
        index="run", columns="site", values="females"
    )
    assert table.a.corr(table.b) == pytest.approx(synchrony, abs=0.1)


@pytest.mark.parametrize("count", [40, 4000])
def test_a_change_holds_for_its_period_or_for_its_time_since_release(count):
    trees, plan = (
        rates(0.2, 0.0),
        Scenario({1: count}, 4, residents={1: count}, releases={3: {1: count}}),
    )
    since = replace(plan, changes=[Change(mortality=3, since_release=(0, 2))])
    period = replace(plan, changes=[Change(mortality=3, times=(1, 2.5))])
    for scenario, hazards in ((since, [8, 4, 3]), (period, [7, 7, 1])):
        expected = count * sum(0.8**hazard for hazard in hazards)
        assert last(project(trees, scenario, 500)).females.mean() == pytest.approx(
            expected, rel=0.02
        )


def test_each_run_draws_its_own_deaths_and_all_scenarios_draw_the_same():
    deaths = {"females": {1: Between(0.1, 0.4), 3: 1.0}, "males": 0.0}
    plan = Scenario({1: 10**6, 4: 10**6}, 1, males={1: 7}, mating="polygyny", release_deaths=deaths)
    result, other = (project(IMMORTAL, one, 200) for one in (plan, replace(plan, males={1: 9})))
    (drawn,) = result._outcome.runs.drawn["release_deaths.females.1"]
    assert 0.1 < drawn.min() < 0.12 and 0.38 < drawn.max() < 0.4
    assert set(last(result).males) == {7}
    for one in (result, other):
        np.testing.assert_allclose(last(one).females / 10**6, 1 - drawn, atol=0.003)


def test_a_population_that_outgrows_individuals_keeps_its_mean_and_says_so():
    trees = rates([0.3, 0.2], [0, 0.9], 2.5, daughter_share=0.5)
    found, exact = project(trees, pairs(20, 40), 300), project(trees, Scenario({1: 20}, 40))
    means = [result.summary().estimate["size_rates_only"] for result in (found, exact)]
    assert means[0] == pytest.approx(means[1], rel=0.04) and means[0] > 1e8
    assert any("handed over to counts" in caveat for caveat in found.caveats)


def test_birth_flow_is_simulated_in_classes_with_nearly_its_own_risk():
    tree, alone = mbt.example_tree("robin-like"), Scenario({1: 3}, 15)
    found = project(tree, replace(alone, release_deaths=Between(0, 0)), 4000)
    assert "simulated in age classes" in [caveat.label for caveat in found.caveats]
    exact = project(tree, alone).extinction_probability
    assert found.extinction_probability == pytest.approx(exact, abs=0.05)
    with pytest.raises(mbt.DataError, match=r"For mating, the fit is cut into .* age 1\.5"):
        project(tree, replace(pairs(3, 15), founders={1.5: 3}))


def test_a_seed_gives_the_same_runs_on_threads_and_in_other_processes():
    plan = pairs(5, 10, inbreeding=True, release_deaths=Between(0, 0.3), capacity=Between(20, 40))
    options = {"replicates": 300, "seed": 1, "progress": False}
    alone = mbt.project(SEASONAL, plan, jobs=1, **options).runs()
    for backend in ("threading", "loky"):
        with joblib.parallel_config(backend):
            assert mbt.project(SEASONAL, plan, jobs=2, **options).runs().equals(alone)


@pytest.mark.parametrize("name", ["lifelong_monogamy", "inbred_50", "two_sites"])
def test_it_agrees_with_vortex(real_data, name):
    vortex = pd.read_csv(real_data("viability/vortex.csv"))
    assert viability.against_vortex(name, vortex, 3000).agrees.all()


TWO = {"a": Site(females={1: 5}), "b": Site()}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"males": {1: 2}}, "males needs a mating system"),
        ({"inbreeding": True}, "inbreeding needs a mating system"),
        ({"mating": "harem"}, "mating must be one of"),
        ({"mating": "polygyny"}, "no males"),
        ({"mating": "polygyny", "inbreeding": -1}, "load, lethal_equivalents"),
        ({"mating": "polygyny", "ids": {"a": 1}}, "need a pedigree"),
        ({"sites": TWO}, "founders does not say where"),
        ({"dispersal": Dispersal(rate=0.1)}, "two sites"),
        ({"moves": [Removal(females=1, source="moon")]}, "Unknown site 'moon'"),
        ({"moves": [Removal(times=[9], females=1)]}, "before the horizon"),
        ({"moves": [Removal(times=[1.5], females=1)]}, "move at time 1.5"),
        ({"release_deaths": {"males": 0.1}}, "both"),
        ({"release_deaths": Between(0.5, 2)}, "at most 1"),
        ({"capacity": 50}, "counts both sexes"),
        ({"moves": [Removal(females=1)], "horizon": None}, "moves is simulated, and needs a hor"),
        ({"moves": [Removal(females=1)], "horizon": 10**6}, "At most 100,000 classes"),
        ({"founders": {}, "sites": TWO, "dispersal": [Dispersal(rate=0.6)] * 2}, "add up"),
        (
            {"founders": {}, "sites": TWO, "dispersal": Dispersal(rate=0.1, ages=(0, 1))},
            r"give ages=\(1, 2\)",
        ),
    ],
)
def test_an_impossible_plan_is_refused_by_name(arguments, cause):
    with pytest.raises(mbt.DataError, match=cause):
        project(SEASONAL, Scenario(**{"founders": {1: 5}, "horizon": 5, **arguments}))


def test_a_job_of_hours_is_refused_with_its_cost():
    with pytest.raises(mbt.DataError, match=r"would take about [\d,]+ hours"):
        project(ANNUAL, pairs(1000, 5000, capacity=2000), 10**6, times=[])
