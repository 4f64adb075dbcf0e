"""What birth pulse shows and checks of sightings and of years. Draws are set, and not sampled."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.special import logit

import mbt_bayes as mbt
from mbt_bayes.cli.main import main
from tests.pulse.studies import Unsampled, as_lives, followed, sighted

MORTALITY, DETECTION, OCCASIONS = 0.4, 0.5, 8


def sightings(size=400):
    rng = np.random.default_rng(1)
    alive = np.arange(OCCASIONS) < rng.geometric(MORTALITY, (size, 1))
    seen = alive & (rng.random(alive.shape) < DETECTION)
    seen[:, 0] = True
    return mbt.LifeVectors(np.full(seen.shape, -2), sightings=seen.astype(int), label="simulated")


LIVES = sightings()


def fit_at(mortality, detection):
    study = Unsampled(LIVES, shape=(4, 200), mortality="1")
    centre = [np.log(-np.log1p(-mortality)), logit(detection)]
    values = np.random.default_rng(0).normal(centre, 0.01, study.draws["coefficient"].shape)
    study.draws["coefficient"].values = values
    return study.fit


@pytest.fixture(scope="module")
def fit():
    return fit_at(MORTALITY, DETECTION)


def test_the_true_rates_pass_although_half_of_the_living_are_missed(fit):
    assert fit.caveats == ()
    assert set(fit.check().table.statistic) == {"never_seen_again", "missed"}


def test_a_wrong_detection_is_flagged():
    flags = fit_at(MORTALITY, 0.85).check().flags
    assert any(flag.label.startswith("detection misfit") for flag in flags)


def test_loo_scores_each_history_by_its_chance_with_missed_animals(fit):
    lives, missed = 1 - MORTALITY, 1 - DETECTION
    never_again = 1.0
    for _ in range(OCCASIONS - 1):
        never_again = MORTALITY + lives * missed * never_again
    seen_once = LIVES.sightings.reshape(-1, OCCASIONS).sum(1) == 1
    np.testing.assert_allclose(fit.loo().pointwise[seen_once], np.log(never_again), atol=0.005)


def test_with_no_counts_there_is_survival_and_detection_but_no_r0_or_risk(fit):
    curves = fit.bands([2]).set_index("curve").estimate
    expected = {"mortality": MORTALITY, "survival": (1 - MORTALITY) ** 2, "detection": DETECTION}
    assert curves.dropna().to_dict() == pytest.approx(expected, abs=0.005)
    assert list(fit.summary().dropna().index) == ["life_expectancy"]
    with pytest.raises(mbt.DataError, match="no births"):
        mbt.project(fit, mbt.Scenario({1: 10}, 10))


def test_the_plot_says_apparent_and_its_points_allow_for_missed_animals(fit):
    axes = fit.plot()
    titles = [ax.get_title("left")[4:] for ax in axes]
    assert titles == ["Apparent mortality", "Apparent survival", "Detection"]
    # Taking the last sighting for the death would give 0.57.
    assert axes[0].collections[-1].get_offsets()[0, 1] == pytest.approx(MORTALITY, abs=0.08)
    plt.close("all")


def test_sightings_with_counts_get_a_fourth_panel_unless_three_axes_are_given():
    fit = Unsampled(as_lives(sighted()), shape=(2, 10)).fit
    assert fit.plot()[3].get_title("left") == "(d) Detection"
    assert len(fit.plot(axes=plt.subplots(1, 3)[1])) == 3
    plt.close("all")


def test_the_command_gives_no_r0_for_sightings_with_no_counts(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("mbt_bayes.inference.bayes.fit.fit", lambda *_, **__: fit)
    result = CliRunner().invoke(main, ["fit", "example1", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    assert "apparent life expectancy at birth, years" in result.stdout
    assert "daughters per female" not in result.stdout
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=0)
    assert list(summary.estimate.dropna().index) == ["life_expectancy"]


def test_totals_that_hold_only_in_the_mean_year_say_so():
    fit = Unsampled(as_lives(followed()), shape=(2, 10), years=True).fit
    with pytest.warns(mbt.ConvergenceWarning):
        summary = fit.summary()
    (steady,) = [caveat for caveat in summary.attrs["caveats"] if "mean year" in caveat.label]
    assert steady not in fit.caveats + fit.at(year=2003).summary().attrs["caveats"]
    assert not steady.bears_on("mortality")
    assert any("mean year" in text.get_text() for text in fit.plot()[2].texts)
    plt.close("all")
