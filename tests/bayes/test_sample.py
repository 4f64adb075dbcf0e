"""``sample`` on models whose posteriors are known. Each form of model is a compilation."""

from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import stats

import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import az, groups_of, pm
from mbt_bayes.backend.graph.target import Target
from mbt_bayes.core.life_cycle import SamplingPlan
from mbt_bayes.inference.bayes.sampling import explore
from mbt_bayes.inference.bayes.settings import Settings

QUIET = {"seed": 1, "jobs": 1, "progress": False}
SLOW = pytest.mark.examples
pytestmark = pytest.mark.filterwarnings("error::mbt_bayes.ConvergenceWarning")


def two_modes(centres, widths, masses, size=2):
    """A flat prior, so that the search is told nothing of the scale."""
    with pm.Model() as model:
        x = pm.Flat("x", shape=size)
        values = {"centres": centres, "widths": widths, "masses": masses}
        centre, width, mass = (pm.Data(k, np.array(v, float)) for k, v in values.items())
        squares = ((x - centre[:, None]) ** 2).sum(1) / width**2
        pm.Potential("modes", pt.logsumexp(pt.log(mass) - size * pt.log(width) - squares / 2))
    return model


@pytest.mark.parametrize("unit", [1, *(pytest.param(u, marks=SLOW) for u in (1e-3, 300))])
@pytest.mark.parametrize("mass", [0.2, 0.7])
def test_two_far_apart_modes_get_their_shares_at_any_scale(unit, mass):
    model = two_modes(unit * np.array([-20, 30]), unit * np.array([0.5, 2]), [mass, 1 - mass])
    x = mbt.sample(model, **QUIET).posterior["x"].values[..., 0] / unit
    np.testing.assert_allclose((x < 0).mean(1), mass, atol=0.06)  # in every chain
    np.testing.assert_allclose([x[x < 0].std(), x[x > 0].std()], [0.5, 2], rtol=0.12)


def test_the_table_of_modes_gives_their_true_heights_masses_and_shares():
    model = two_modes([-20, 30], [0.5, 2], [0.2, 0.8])
    settings = Settings.checked(1000, 300, 4, None, "nutpie", 1, False)
    passes, plan = SimpleNamespace(converged=True), SamplingPlan(model, prior_starts=50)
    modes = explore(Target.of(model), plan, settings, 1, lambda *_: passes).modes
    np.testing.assert_allclose(modes.share, [0.8, 0.2], atol=0.04)
    np.testing.assert_allclose(modes.log_mass, np.log([1, 0.2 / 0.8]), atol=0.01)
    np.testing.assert_allclose(
        modes.log_density, np.log([0.8 / 2**2 / (0.2 / 0.5**2), 1]), atol=0.01
    )


@SLOW
def test_a_mode_far_in_the_tail_of_the_prior_gets_its_share():
    with pm.Model() as model:
        x, centres = pm.Normal("x", 0, 10), np.array([0, 80])
        target = pt.logsumexp(np.log([0.7, 0.3]) - (x - centres) ** 2 / 2)
        pm.Potential("modes", target + x**2 / 200)  # which cancels the prior
    x = mbt.sample(model, **QUIET).posterior["x"].values
    np.testing.assert_allclose((x > 40).mean(1), 0.3, atol=0.06)


@SLOW
def test_a_variable_on_which_nothing_depends_needs_a_proper_prior():
    with pm.Model() as model:
        pm.Normal("x")
        pm.Flat("loose")
    with pytest.raises(mbt.FitError, match="proper prior"):
        mbt.sample(model, **QUIET)


def test_a_start_leads_to_a_mode_too_narrow_for_the_search():
    model = two_modes([0, 7], [1, 1e-4], [0.6, 0.4])
    x = mbt.sample(model, starts=[{"x": [7, 7]}], **QUIET).posterior["x"].values
    assert (x[..., 0] > 6.9).mean() == pytest.approx(0.4, abs=0.04)


@pytest.fixture(scope="module")
def conjugate():
    with pm.Model(coords={"kind": ["a", "b", "c"], "day": [3, 4]}) as model:
        shares = pm.Dirichlet("shares", np.ones(3), dims="kind")
        pm.Multinomial("seen", 20, shares, observed=[12, 8, 0], dims="kind")
        rate = pm.Gamma("rate", 2, 1)
        pm.Poisson("calls", rate * pm.Data("hours", [1.0, 3.0], dims="day"), observed=[4, 9])
        pm.Deterministic("wait", 1 / rate)
        pm.Deterministic("fixed", pt.ones(2))
        pm.Normal("grid", [[0, 1e6]], [[1e-4], [1e3]], shape=(2, 2))
        return model, mbt.sample(log_likelihood=True, **QUIET)


@SLOW
def test_constrained_variables_of_any_shape_and_scale_follow_their_exact_laws(conjugate):
    posterior = conjugate[1].posterior
    for draws, law in [
        (posterior["shares"].sel(kind="a"), stats.beta(13, 10)),
        (posterior["wait"], stats.invgamma(15, scale=5)),
        (posterior["grid"][..., 0, 1], stats.norm(1e6, 1e-4)),
        (posterior["grid"][..., 1, 0], stats.norm(0, 1e3)),
    ]:
        assert stats.kstest(draws.values.ravel(), law.cdf).statistic < 0.04


@SLOW
def test_the_result_has_the_groups_and_dimensions_of_pm_sample(conjugate):
    model, idata = conjugate
    with model:
        options = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}
        theirs = pm.sample(3, tune=3, chains=1, nuts_sampler="pymc", **options)
    ours = groups_of(idata)
    assert type(idata) is type(theirs)
    for name in ("posterior", "observed_data", "constant_data"):
        expected = {key: value.dims for key, value in groups_of(theirs)[name].data_vars.items()}
        assert {key: value.dims for key, value in ours[name].data_vars.items()} == expected
    assert dict(ours["sample_stats"].sizes) == {"chain": 4, "draw": 1000}
    rate = ours["posterior"]["rate"].values[0, 0]
    np.testing.assert_allclose(
        ours["log_likelihood"]["calls"][0, 0], stats.poisson.logpmf([4, 9], [rate, 3 * rate])
    )
    assert len(az.summary(idata, var_names=["shares"])) == 3


@SLOW
@pytest.mark.parametrize("groups", [30, 300])
def test_a_centred_hierarchy_is_sampled_although_its_density_has_no_highest_point(groups):
    y = np.random.default_rng(1).normal(0, np.hypot(2, 1), groups)
    with pm.Model(coords={"group": range(groups)}) as model:
        effects = pm.Normal("effects", 0, pm.HalfNormal("spread", 3), dims="group")
        pm.Normal("y", effects, 1, observed=pm.Data("values", y))
    spread = mbt.sample(model, **QUIET).posterior["spread"].values
    grid = np.linspace(0.01, 6, 600)
    log_density = stats.norm.logpdf(y[:, None], 0, np.hypot(grid, 1)).sum(0) - grid**2 / 18
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=weights)
    deviation = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    assert spread.mean() == pytest.approx(mean, abs=0.15 * deviation)
    assert spread.std() == pytest.approx(deviation, rel=0.1)


class InPython(Op):
    """The identity, which Numba must call back into Python for. It fails above a limit."""

    __props__ = ("limit",)

    def __init__(self, limit):
        self.limit = limit

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, storage):
        if inputs[0] > self.limit:
            raise ValueError("beyond the limit")
        storage[0][0] = inputs[0].copy()

    def grad(self, inputs, cotangents):
        return cotangents


def through_python(limit):
    with pm.Model() as model:
        pm.Normal("y", InPython(limit)(pm.Normal("x")), 1, observed=1.0)
    return model


@SLOW
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_an_op_written_in_python_is_sampled_and_may_fail_far_out():
    x = mbt.sample(through_python(limit=2.5), **QUIET).posterior["x"].values
    assert stats.kstest(x.ravel(), stats.norm(0.5, 0.5**0.5).cdf).statistic < 0.05


@SLOW
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_an_op_that_always_fails_is_reported_with_its_own_message():
    with pytest.raises(mbt.FitError, match="beyond the limit"):
        mbt.sample(through_python(limit=-np.inf), **QUIET)


def test_too_few_draws_are_returned_with_a_warning_that_names_a_variable():
    model = mbt.build_model(mbt.example("example1")[:20], 1)
    with pytest.warns(mbt.ConvergenceWarning, match=r"effective sample size is \d+ for z"):
        idata = mbt.sample(model, draws=20, **QUIET)
    assert idata.posterior["lam"].shape == (4, 20, 1)
    assert idata.observed_data["lives"].dims == ("lives_id", "lives_class")


def test_discrete_variables_are_refused_by_name():
    with pm.Model():
        pm.Normal("x", pm.Poisson("clutch", 3))
        with pytest.raises(mbt.DataError, match="clutch is discrete"):
            mbt.sample()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": None}, "needs a pm.Model"),
        ({"target_accept": 95}, "target_accept"),
        ({"starts": [3.0]}, "starts must be a list"),
        ({"starts": [{"zeta": 1}]}, "zeta"),
        ({"starts": [{"z": [1, 2, 3]}]}, "shapes"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, cause):
    model = mbt.build_model(mbt.example("example1")[:20], 1)
    with pytest.raises(mbt.DataError, match=cause):
        mbt.sample(**{"model": model} | QUIET | options)
