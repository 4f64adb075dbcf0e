"""A source's fit, updated with the simulated monitoring of a release."""

import warnings

import numpy as np
import pytest
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes.birth_pulse.design.monitoring import is_released
from mbt_bayes.cli.main import main
from mbt_bayes.core.life_cycle import FitInputs
from tests.pulse.studies import as_lives, followed, sighted
from tests.pulse.test_compiled_density import assert_consistent, target_for
from verification import updating

SHORT = {"chains": 2, "draws": 400, "seed": 1, "jobs": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")


@pytest.fixture(scope="module")
def source():
    return mbt.fit(mbt.example("seasonal"), life_cycle="birth-pulse", **SHORT)


@pytest.mark.examples
def test_a_worse_site_is_called_worse_needs_a_top_up_and_opens_again(source, tmp_path, monkeypatch):
    monkeypatch.setattr(updating, "RELEASED", 80)  # enough to leave no doubt
    lives = updating.monitoring(2.0, np.random.default_rng(1))
    with warnings.catch_warnings():  # the source's numbers are not set against the site's growth
        warnings.filterwarnings("error", ".*arrive from outside", mbt.DataWarning)
        site = mbt.update(source, lives, **SHORT)
    truth = mbt.PulseTrees.from_probabilities(*updating.site_rates(2.0)).growth_rate()
    lower, upper = np.quantile(site.trees.growth_rate(), [0.025, 0.975])
    assert lower < truth < upper < np.median(source.trees.growth_rate())
    assert any("going worse than planned" in note for note in site.notes)
    alive = sum(life[-1] == -2 for life in lives)
    assert site.notes[-1].startswith(f"Top-up, beside the {alive} females")
    at_source = np.median(site.at(animals="source").trees.growth_rate())
    alone = source.trees.growth_rate()  # the two share their shape by age, so it moves a little
    assert at_source == pytest.approx(np.median(alone), abs=alone.std())

    site.save(tmp_path / "site.nc")
    opened = mbt.load(tmp_path / "site.nc")
    assert opened.monitoring == lives and opened.notes == site.notes
    assert opened.summary().equals(site.summary())


@pytest.mark.examples
def test_the_command_needs_only_the_saved_fit_and_a_site_like_the_source_is_as_planned(
    source, tmp_path
):
    source.save(tmp_path / "fit.nc")
    updating.monitoring(1.0, np.random.default_rng(2)).to_frame().to_csv(
        tmp_path / "site.csv", index=False
    )
    files = [str(tmp_path / name) for name in ("fit.nc", "site.csv")]
    result = CliRunner().invoke(main, ["update", *files, "--seed=1", f"--out={tmp_path / 'out'}"])
    assert result.exit_code == 0, result.output
    assert "does not clearly differ" in " ".join(result.output.split())
    assert mbt.load(tmp_path / "out" / "update.nc").fixed_covariates == {"animals": "wild-born"}


@pytest.mark.parametrize("source", ["lives", "table"])
def test_sightings_at_the_site_join_any_source_with_the_right_gradient(source):
    lives, monitored = as_lives(followed()), as_lives(sighted(found_dead=0.4))
    inputs = FitInputs(lives if source == "lives" else lives.to_rates(), monitoring=monitored)
    options = {"years": True, "density": "females"} if source == "lives" else {}
    assert_consistent(*target_for(inputs, **options))


def test_released_animals_are_marked_or_else_enter_late_or_before_any_birth():
    vectors, known = [[0, 1, -2], [-2, 0, -1], [0, -2]], {"birth_years": [2000, 2000, 2001]}
    lives = mbt.LifeVectors(vectors, entry=[0, 1, 0], **known)
    assert is_released(lives).tolist() == [True, True, False]
    marked = lives.replace(covariates={"released": [0, 1, 1]})
    assert is_released(marked).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"width": 0.5}, "same age classes"), ({"daughter_share": 0.5}, "same young")],
)
def test_monitoring_of_another_kind_is_refused(options, message):
    inputs = FitInputs(as_lives(followed()), monitoring=mbt.LifeVectors([[0, 0, 1, -1]], **options))
    with pytest.raises(mbt.DataError, match=message):
        mbt.BirthPulse().settled(inputs, 0, 1)


def test_young_born_in_the_year_of_their_mothers_release_are_wild_born(tmp_path):
    path = tmp_path / "monitoring.csv"
    assert CliRunner().invoke(main, ["simulate", "monitoring", "--out", str(path)]).exit_code == 0
    birds = mbt.read_life_vectors(path, end=2023, sexes="both")
    assert is_released(birds).sum() == path.read_text().count("WILD,WILD") == 24
