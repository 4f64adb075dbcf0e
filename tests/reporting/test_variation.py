"""Whole reports on the fits that take longest: years, groups and crowding; and sightings."""

import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.reporting.content import Figure, Table
from mbt_bayes.reporting.page import render
from mbt_bayes.reporting.report import compose
from mbt_bayes.reporting.request import Request

pytestmark = pytest.mark.examples


def blocks_of(report, anchor, kind):
    (section,) = (section for section in report.sections if section.anchor == anchor)
    return [block for block in section.blocks if isinstance(block, kind)]


def test_years_groups_and_crowding_reach_the_answers_and_have_their_section(fit_quietly):
    cycle = mbt.BirthPulse(mortality="s(age) + site", years=True, density="females")
    fit = fit_quietly(mbt.example("seasonal-years"), life_cycle=cycle, draws=1000)
    report = compose(fit.at(site="north"), Request.checked(seed=1, horizon=10))
    growth = report.answers[0]
    assert report.subtitle.startswith("From the records of 1,050 females, for site = north.")
    assert "when uncrowded" in growth.verdict and "good and bad years" in growth.details[0]
    assert any("than ever observed" in caveat.label for caveat in growth.caveats)
    assert "good and bad years" not in report.limits
    years, groups = blocks_of(report, "variation", Figure)
    assert "By year: first-year survival" in years.panels and "site" in groups.caption
    r0 = {row[0]: float(row[1].split()[0]) for row in blocks_of(report, "variation", Table)[0].rows}
    assert r0["site = north"] > r0["site = south"]  # more die in the south of the simulation
    assert 'alt="By year: breeding"' in render(report)


def test_sightings_with_no_counts_give_survival_and_withhold_the_release(fit_quietly, real_data):
    options = {"layout": "sightings", "entry_age": "1+", "columns": {"sex": None}}
    with pytest.warns(mbt.DataWarning, match="before age 1"):
        dippers = mbt.read_life_vectors(real_data("recapture/dipper.csv"), **options)
    report = compose(fit_quietly(dippers), Request.checked(seed=1))
    shown, *release = report.answers
    assert np.isclose(float(shown.verdict.split("%")[0]), 56, atol=3)  # MARK has 0.560
    assert all(answer.withheld for answer in release)
    assert "Add the number of young" in report.trust.details[0]
    assert "because it needs counts of young" in render(report)
