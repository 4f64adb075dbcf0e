import subprocess
import sys

import cloudpickle
import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import groups_of, pm
from mbt_bayes.birth_flow.search.density import posterior_objective
from mbt_bayes.core.life_cycle import FitInputs
from tests.bayes.backends import REWRITTEN, compiled_calls, interpreted  # noqa: F401

PRIORS = mbt.Priors(mu=0.4, lam_sd=1.0)


def density_of(model, mode=REWRITTEN):
    """z -> the log-density, its gradient, and the three rates."""
    (z,), logp = model.value_vars, model.logp()
    rates = model.replace_rvs_by_values([model[name] for name in ("gamma", "lam", "mu")])
    return pytensor.function([z], [logp, pytensor.grad(logp, z), *rates], mode=mode)


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(("name", "phases"), [("robin-like", 3), ("marmot", 3), ("example1", 1)])
def test_the_model_has_the_density_that_fit_samples(name, phases):
    data = mbt.example(name)
    function = density_of(mbt.build_model(data, phases, priors=PRIORS))
    objective = posterior_objective(data, phases, PRIORS)

    def minus_loss(z):
        return -objective.loss(np.concatenate(function(z)[2:]))

    points, steps = (
        np.random.default_rng(1).normal(size=(4, 3 * phases - 1)),
        np.eye(3 * phases - 1),
    )
    gaps = [function(z)[0] - minus_loss(z) for z in points]
    assert_allclose(gaps, gaps[0], rtol=0, atol=1e-7)
    z = points[0]
    slopes = [(minus_loss(z + 1e-5 * step) - minus_loss(z - 1e-5 * step)) / 2e-5 for step in steps]
    assert_allclose(function(z)[1], slopes, rtol=1e-6, atol=1e-5)


@pytest.mark.usefixtures("interpreted")
def test_a_sampler_pays_for_one_compiled_call_a_step():
    model = mbt.build_model(mbt.example("example1"), 2)
    function = model.logp_dlogp_function(mode=REWRITTEN, ravel_inputs=True)
    assert compiled_calls(function._pytensor_function) == ["_LivesLikelihoodGradient"]


@pytest.mark.usefixtures("interpreted")
def test_prior_draws_have_named_dimensions_and_follow_the_priors():
    with mbt.build_model(mbt.example("example1")[:5], 3, priors=PRIORS):
        prior = groups_of(pm.sample_prior_predictive(500, random_seed=1))["prior"]
    assert (prior.gamma.dims[-1], list(prior.transition)) == ("transition", [1, 2])
    assert stats.kstest(prior.mu.sel(phase=3)[0], stats.lognorm(1.5, scale=0.4).cdf).pvalue > 1e-3


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("name", ["robin-like", "marmot"])
def test_a_model_keeps_its_density_when_pickled_or_copied(name):
    model, z = mbt.build_model(mbt.example(name), 2), np.linspace(-1, 1, 5)
    expected = model.logp().eval({model.value_vars[0]: z})
    for copy in (cloudpickle.loads(cloudpickle.dumps(model)), model.copy()):
        assert copy.logp().eval({copy.value_vars[0]: z}) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": [[1, -1]]}, "LifeVectors or GlobalRates"),
        ({"phases": 0}, "phases"),
        ({"priors": "flat"}, "Priors value"),
        ({"weighting": mbt.Weighting()}, "tables of rates only"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(mbt.DataError, match=message):
        mbt.build_model(**{"data": mbt.example("example1"), "phases": 2, **changes})


@pytest.mark.parametrize("name", ["example1", "marmot"])
def test_a_model_compiled_for_jax_names_the_samplers_that_work(name):
    model = mbt.build_model(mbt.example(name), 2)
    with pytest.raises(NotImplementedError, match="nutpie"):
        model.compile_logp(mode="JAX")


# With one phase, and lives that all survive, the likelihood of each rate is a Poisson one.
SCRIPT = """
import sys
import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import pm

if __name__ == "__main__":
    sampler, start = sys.argv[1:]
    lives = mbt.LifeVectors([[2, 1, 0, -2]] * 10)
    options = {"mp_ctx": start} if sampler == "pymc" else {}
    with mbt.build_model(lives, 1, priors=mbt.Priors(lam=1.0, mu=0.1, lam_sd=1.0, mu_sd=1.0)):
        idata = pm.sample(
            2000, tune=500, chains=2, cores=2, nuts_sampler=sampler, random_seed=1,
            progressbar=False, **options,
        )
    print(float(idata.posterior["lam"].mean()), float(idata.posterior["mu"].mean()))
"""


@pytest.mark.examples
@pytest.mark.parametrize(("sampler", "start"), [("nutpie", "threads"), ("pymc", "spawn")])
def test_sampling_in_parallel_finds_a_known_posterior_and_no_library_warns(
    sampler, start, tmp_path
):
    def posterior_mean(median, events, exposure):
        prior = stats.lognorm(1.0, scale=median)
        rate = prior.ppf(np.linspace(0, 1, 100_001)[1:-1])
        return np.average(rate, weights=stats.poisson.pmf(events, rate * exposure))

    (script := tmp_path / "sample.py").write_text(SCRIPT)
    run = subprocess.run([sys.executable, script, sampler, start], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    expected = [posterior_mean(1.0, 30, 30), posterior_mean(0.1, 0, 30)]
    assert_allclose(np.array(run.stdout.split(), float), expected, rtol=0.05)
    (warning,) = [line for line in run.stderr.splitlines() if "Warning" in line]
    assert "The data hold no deaths" in warning


def test_a_belief_added_to_birth_pulse_by_a_subclass_leaves_saved_fits_as_they_were():
    class Informed(mbt.BirthPulse):
        def model(self, evidence):
            with super().model(evidence) as model:
                pm.Potential("belief", pm.logp(pm.Beta.dist(2, 20), model["early"]))
            return model

    lives = mbt.example("seasonal")[:40]
    assert "belief" in mbt.build_model(lives, life_cycle=Informed()).named_vars
    settled, _ = Informed().settled(FitInputs(lives), seed=1, jobs=1)
    assert type(mbt.LifeCycle.from_record(settled.to_record())) is mbt.BirthPulse
