"""What the report decides to say. No page is drawn here."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mbt_bayes as mbt
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.reporting import fit_sections, methods, phrases, trust
from mbt_bayes.reporting.answers import decide, living_kinship, survival
from mbt_bayes.reporting.caveats import NO_COUNTS, all_caveats, may_count_sons, with_half_sons
from mbt_bayes.reporting.content import CaveatList, Figure, Paragraph, Table
from mbt_bayes.reporting.methods import method_blocks
from mbt_bayes.reporting.report import compose
from mbt_bayes.reporting.request import Request
from mbt_bayes.reporting.scenario_words import describe
from mbt_bayes.reporting.scenarios import scenario_blocks
from mbt_bayes.results.census import WITHOUT_IMMIGRATION
from mbt_bayes.results.storage import Provenance

pytestmark = pytest.mark.filterwarnings("ignore::mbt_bayes.errors.DataWarning")
REQUEST = Request.checked(seed=1, horizon=20, mating=None)
BOTH_SEXES = Request.checked(seed=1, horizon=20)


def known_rates(birth, death, data=None, spread=0.0):
    """A posterior for a linear birth-and-death process, with no caveat."""
    rates = birth + spread * np.linspace(-1, 1, 200)[:, None]
    trees = mbt.MBT(np.empty((200, 0)), rates, np.full((200, 1), death))
    data = mbt.example("robin-like") if data is None else data
    return mbt.Posterior(data, trees, {}, Provenance(), None, life_cycle=mbt.BirthFlow(1))


def answers_of(fit, caveats=(), request=REQUEST):
    vars(fit)["caveats"] = tuple(caveats)
    return decide(fit, caveats, request)


def test_the_answers_for_a_birth_and_death_process_are_those_of_its_closed_form():
    birth, death = 0.5, 0.3
    grown = np.exp((birth - death) * 20)
    one_family = death * (grown - 1) / (birth * grown - death)
    needed = int(np.ceil(np.log(0.05) / np.log(one_family)))
    growth, _, number = answers_of(known_rates(birth, death)).answers
    assert (growth.verdict, growth.details[0]) == ("Growing", "+22% per year.")  # exp(0.2) - 1
    assert number.verdict == f"{needed} females"
    assert f"within 20 years is {one_family**needed:.1%}" in number.details[0]


@pytest.mark.parametrize(
    ("birth", "verdict"),
    [(0.41, "Growing"), (0.38, "Probably growing"), (0.3, "Too close to call"),
     (0.22, "Probably declining"), (0.19, "Declining")],
)  # fmt: skip
def test_growth_is_called_only_as_surely_as_the_draws_allow(birth, verdict):
    assert answers_of(known_rates(birth, 0.3, spread=0.1)).answers[0].verdict == verdict


def test_no_number_is_recommended_for_a_population_that_surely_declines():
    number = answers_of(known_rates(0.2, 0.3)).answers[2]
    assert number.verdict == "No release will last"
    assert "only puts off the loss" in number.details[1]
    for_ever = Request.checked(seed=1, horizon=np.inf)
    _, age, number = answers_of(known_rates(0.2, 0.3), request=for_ever).answers
    assert (age.verdict, number.verdict) == ("No age is best", "No number is enough")


def test_a_decline_that_leavers_may_explain_does_not_condemn_a_release():
    leavers = Caveat("Numbers held steady.", WITHOUT_IMMIGRATION, {"growth_rate", "projection"})
    growth, _, number = answers_of(known_rates(0.2, 0.3), [leavers]).answers
    assert growth.verdict == "Declining, without immigration"
    assert number.withheld and "cannot tell leaving from death" in number.details[0]


def test_a_tie_between_ages_leaves_the_page_green():
    answers = answers_of(known_rates(0.5, 0.3)).answers  # nobody ages, so all ages are alike
    assert answers[1].verdict.endswith("narrowly") and trust.trust(answers, ()).grade == "sound"


def test_the_methods_name_the_likelihood_of_a_table():
    table = mbt.example("marmot")
    assert "binomial" in methods.describe_data(table, mbt.BirthPulse())
    assert "taken as normal" in methods.describe_data(table, mbt.BirthFlow(2))


def test_a_caveat_stands_beside_the_answers_that_it_touches_and_no_others():
    on_risk = Caveat("Years differ.", "years left out", {"projection"})
    on_old_age = Caveat("Old ages are missed.", "old misfit", {"fertility"}, (40, np.inf))
    caveats = [on_risk, on_old_age]
    answers = answers_of(known_rates(0.5, 0.3), caveats).answers
    assert [on_risk in answer.caveats for answer in answers] == [False, True, True]
    assert not any(on_old_age in answer.caveats for answer in answers)
    verdict = trust.trust(answers, caveats)
    assert verdict.grade == "doubtful" and "years left out" in verdict.details[0]


def test_a_good_fit_is_called_sound_and_its_release_meets_the_target_in_the_true_rates(seasonal):
    answers, plan, left_out = decide(seasonal, all_caveats(seasonal), REQUEST)
    assert trust.trust(answers, ()).grade == "sound" and "inbreeding" in left_out
    assert answers[1].verdict == f"{plan.age:g} years old"
    assert answers[2].verdict == f"{plan.founders} females"
    truth = mbt.project(mbt.example_tree("seasonal"), mbt.Scenario({plan.age: plan.founders}, 20))
    assert 0.01 < truth.extinction_probability < 0.1


def test_by_default_the_release_has_males_and_states_the_load_as_an_assumption(seasonal):
    report = compose(seasonal, BOTH_SEXES)
    number, alone = report.answers[2], decide(seasonal, (), REQUEST).plan
    females, males = map(
        int, re.fullmatch(r"(\d+) females and (\d+) males", number.verdict).groups()
    )
    assert females > alone.founders and males > 0 and report.trust.grade == "sound"
    assert "published for wild vertebrates" in number.details[1]
    assert "inbreeding load assumed" in [caveat.label for caveat in report.assumptions]
    assert "inbreeding" not in report.limits
    (release,) = (section for section in report.sections if section.anchor == "release")
    steps = next(block for block in release.blocks if isinstance(block, Table))
    assert [row[1] for row in steps.rows][-1] == number.verdict and len(steps.rows) == 3
    assert any("gene diversity of" in getattr(block, "caption", "") for block in release.blocks)


def test_a_release_that_cannot_be_simulated_is_planned_for_females_and_says_so():
    for_ever = Request.checked(seed=1, horizon=np.inf)
    number = answers_of(known_rates(0.5, 0.3), request=for_ever).answers[2]
    assert number.verdict == f"{np.ceil(np.log(0.05) / np.log(0.6)):.0f} females"
    assert [caveat.label for caveat in number.caveats] == ["males and inbreeding left out"]


def test_the_mating_system_and_the_load_are_checked_and_repeated(seasonal):
    request = Request.checked(seed=1, mating="monogamy", inbreeding=3.1)
    *_, code = method_blocks(seasonal, None, request)
    assert "mating='monogamy', inbreeding=mbt.Inbreeding(lethal_equivalents=3.1" in code.text
    assert Request.checked(inbreeding=0).conditions.load is None
    with pytest.raises(mbt.DataError, match="needs a mating system"):
        Request.checked(mating=None, inbreeding=3.1)


def test_founders_are_as_related_as_the_latest_young_are_inbred():
    inbreeding = {"inbreeding": [0.0] * 8 + [0.1, 0.2]}
    lives = mbt.LifeVectors([[0, -1]] * 10, birth_years=range(10), covariates=inbreeding)
    assert living_kinship(lives) == 0.15 and living_kinship(mbt.example("seasonal")) == 0


def test_each_site_of_a_scenario_has_its_row(seasonal):
    sites = {"full": mbt.Site(females={2: 30}, males={2: 30}), "empty": mbt.Site()}
    scenario = mbt.Scenario(horizon=5, mating="polygyny", sites=sites)
    *_, table = scenario_blocks(seasonal, {"two": scenario}, (), 1, 1)
    assert [row[:2] for row in table.rows] == [["full", "under 0.1%"], ["empty", "over 99%"]]


def adults():
    frame = mbt.example("seasonal").to_frame().rename(columns={"offspring": "daughters"})
    return mbt.read_life_vectors(frame.query("age > 0")[["id", "age", "daughters", "fate"]])


THREE = mbt.LifeVectors([[0, 2, 1, -1], [0, -1], [0, 1, -2]])
UNCONVERGED = {"draws": 10, "max_draws": 10, "tune": 30}


@pytest.mark.parametrize(
    ("data", "options", "remedy"),
    [
        (lambda: THREE, {}, "Follow more animals"),
        (adults, {"life_cycle": mbt.BirthFlow(2)}, "--known-survival"),
        (lambda: mbt.example("seasonal"), UNCONVERGED, "more draws"),
    ],
    ids=["three animals", "no young ages", "not converged"],
)
def test_what_the_data_cannot_support_is_withheld_everywhere(fit_quietly, data, options, remedy):
    fit = fit_quietly(data(), **options)
    caveats = all_caveats(fit)
    answers, plan, _ = decide(fit, caveats, REQUEST)
    assert plan is None and all(answer.withheld and not answer.details for answer in answers)
    assert remedy in " ".join(trust.trust(answers, caveats).details)
    curves, table, _ = fit_sections.curve_blocks(fit, caveats)
    assert curves.panels[2] is None
    assert all(row[1].startswith("withheld") and len(row) == 2 for row in table.rows)
    blocks = scenario_blocks(fit, {"ten": mbt.Scenario({1: 10}, 20)}, caveats, 1, 1)
    assert [type(block) for block in blocks] == [Paragraph, CaveatList]


def test_with_no_counts_survival_is_still_given():
    fit = known_rates(0.5, 0.3)
    assert all(answer.withheld for answer in answers_of(fit, [NO_COUNTS]).answers)
    assert survival(fit, [NO_COUNTS]).verdict == f"{np.exp(-0.3):.0%} survive"
    assert survival(fit, [Caveat("Too few.", "few", severe=True)]) is None


def read_counts(column, **options):
    frame = mbt.example("seasonal").to_frame().rename(columns={"offspring": column})
    return mbt.read_life_vectors(frame[["id", "age", column, "fate"]], **options)


def test_only_counts_whose_sex_nobody_stated_may_include_sons():
    table = pd.DataFrame({"age": [0, 1, 2], "mortality": [0.5, 0.3, 1], "fertility": [0, 1, 2]})
    assert may_count_sons(read_counts("lambs")) and may_count_sons(mbt.read_rates(table))
    assert not may_count_sons(read_counts("daughters"))
    assert not may_count_sons(read_counts("lambs", daughter_share=1))
    assert not may_count_sons(read_counts("lambs", daughter_share=0.5))


def test_an_answer_that_hangs_on_whether_sons_were_counted_is_withheld(seasonal):
    fit = replace(seasonal, data=read_counts("lambs"))  # the same lives
    halved = with_half_sons(fit).trees.net_reproduction()
    np.testing.assert_allclose(halved, fit.trees.net_reproduction() / 2)
    assert fit.data.daughter_share == 1
    answers, plan, _ = decide(fit, all_caveats(fit), REQUEST)
    growth, _, number = answers
    assert growth.withheld and number.withheld and plan is None
    assert "growing" in growth.details[0] and "sons: declining" in growth.details[1]
    assert "--daughter-share" in trust.trust(answers, ()).details[0]


def test_a_projection_that_is_refused_costs_only_its_own_part_of_the_page(seasonal):
    with pytest.warns(mbt.DataWarning, match="leaves out the scenarios.*'elsewhere'"):
        elsewhere = {"elsewhere": mbt.Scenario({1: 5}, 20, covariates={"site": "north"})}
        (said,) = scenario_blocks(seasonal, elsewhere, (), 1, 1)
    assert "no covariates" in said.text
    answers = decide(seasonal, (), Request.checked(horizon=1e12)).answers
    assert all(answer.withheld and "horizon" in answer.caveats[0] for answer in answers)


def test_the_papers_model_is_labelled_as_a_point_fit(seasonal):
    blocks = list(fit_sections.model_blocks(seasonal, (), 1, 1))
    (curves,) = (block for block in blocks if isinstance(block, Figure))
    (table,) = (block for block in blocks if isinstance(block, Table))
    assert "point fit" in curves.caption
    _, chosen, paper = table.rows[0]
    assert " to " in chosen and float(paper) == pytest.approx(1.18, abs=0.1)  # the true R0


def test_the_python_on_the_page_repeats_the_fit(seasonal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seasonal.save("fit.nc")
    *_, code = method_blocks(seasonal, None, BOTH_SEXES)
    fitting, reporting = code.text.rsplit("\n", 1)
    exec(fitting, names := {})
    pd.testing.assert_frame_equal(names["fit"].summary(), seasonal.summary())
    assert reporting == 'mbt.report(fit, "report.html", risk=0.05, horizon=20.0, seed=1)'


def test_a_scenario_is_described_in_full():
    scenario = mbt.Scenario(
        {1: 4, 2: 1},
        30,
        residents={3: 2},
        releases={5: {1: 6}},
        release_deaths=0.25,
        changes=[mbt.Change(mortality=0.8, ages=(0, 1))],
        catastrophes=[mbt.Catastrophe(rate=0.1, deaths=0.5)],
        ceiling=60,
        threshold=2,
    )
    assert describe(scenario, "years") == (
        "Already there: 2 females aged 3. Released at the start: 4 females aged 1 and 1 female "
        "aged 2. Released after 5 years: 6 females aged 1. 25% of those released die at once. "
        "From age 0 up to 1, the death rate is multiplied by 0.8. A catastrophe kills 50%, on "
        "average once in 10 years. There is room for 60 females. A fall to 2 females counts as "
        "extinction."
    )


def test_sites_moves_sexes_and_ranges_are_described_too():
    move = {"times": [0, 1], "ages": 1, "females": 5, "males": 4, "source": "home", "to": "isle"}
    scenario = mbt.Scenario(
        horizon=30,
        mating="lifelong",
        inbreeding=mbt.Inbreeding(6.29),
        sites={"home": mbt.Site(females={2: 40}, males={3: 1}), "isle": mbt.Site(capacity=60)},
        moves=[mbt.Release(**move, deaths=mbt.Between(0.1, 0.4))],
        changes=[mbt.Change(mortality=1.5, since_release=(0, 2))],
        dispersal=mbt.Dispersal(rate=0.05, ages=(1, 3), deaths=0.2),
    )
    assert describe(scenario, "years") == (
        "At home: 40 females aged 2 and 1 male aged 3. At isle: nobody. At isle, the carrying "
        "capacity is 60 animals. After 0 and 1 years, 5 females and 4 males aged 1 from home are "
        "released at isle; between 10% and 40% die at once. From age 0, from time 0 up to 2 since "
        "release, the death rate is multiplied by 1.5. Pairs last for life. Inbred young survive "
        "less well, by 6.29 lethal equivalents. Of animals from age 1 up to 3, 5% disperse, and "
        "20% of those die on the way."
    )


@pytest.mark.parametrize(
    ("show", "value", "text"),
    [
        (phrases.chance, 0.0, "under 0.1%"),
        (phrases.chance, 0.0496, "5.0%"),
        (phrases.chance, 0.996, "over 99%"),
        (phrases.change, np.log(0.9), "\N{MINUS SIGN}10%"),
        (phrases.change, np.log(1.00012), "+0.012%"),
        (phrases.count, 1403, "1,403"),
        (phrases.figure, 12345.6, "12,300"),
        (phrases.figure, 0.99996, "1.00"),
    ],
)
def test_numbers_are_rounded_for_a_reader_and_never_to_certainty(show, value, text):
    assert show(value) == text
