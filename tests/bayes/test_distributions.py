from collections import Counter

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import as_idata, az, groups_of, pm
from tests import reference
from tests.bayes.backends import INTERPRETED, interpreted  # noqa: F401
from tests.bayes.test_ops import ENTRY, THETAS, VECTORS, WIDTHS, dense_gradient, dense_terms, split
from tests.reference import INPUTS, MODELS, theta_of

pytestmark = [pytest.mark.usefixtures("interpreted"), pytest.mark.filterwarnings("error")]
LIVES = mbt.LifeVectors(VECTORS, WIDTHS, np.cumsum([0, *WIDTHS])[ENTRY], ids="abcdef")
NAMES = ("gamma", "lam", "mu")
TABLE = mbt.GlobalRates(
    [0, 1, 5], width=[1, 4, 2], mortality=[0.4, np.nan, 0.5], fertility=[0.1, 2.5, 0.9]
)
FIXED_SCALES = mbt.Weighting(scale=(0.05, 0.2), totals=False)


def named(theta):
    return dict(zip(NAMES, split(np.asarray(theta, float)), strict=True))


def model_of(data, theta, prior=None, **options):
    """A model whose free variables are the rates themselves, with no transform."""
    is_lives = isinstance(data, mbt.LifeVectors)
    with pm.Model() as model:
        rates = {
            name: pm.Normal(name, value, prior or 1, shape=value.shape)
            for name, value in named(theta).items()
        }
        likelihood = mbt.LifeVectorLikelihood if is_lives else mbt.GlobalRatesLikelihood
        likelihood("data", observed=data, **rates, **options)
    return model


def terms_and_gradient(data, theta, **options):
    model = model_of(data, np.ones_like(theta), **options)
    (terms,) = model.logp(model.observed_RVs, sum=False)
    slopes = pytensor.grad(terms.sum(), model.value_vars, disconnected_inputs="ignore")
    gradient = pt.concatenate(slopes, axis=-1)
    function = pytensor.function(model.value_vars, [terms, gradient], mode=INTERPRETED)
    return function(*named(theta).values())


def posterior_at(draws):
    """A posterior whose draws (chain, draw, rate) are given."""
    variables = {k: (("chain", "draw", f"{k}_dim_0"), v) for k, v in named(draws).items()}
    counters = {"chain": range(len(draws)), "draw": range(len(draws[0]))}
    return as_idata({"posterior": xr.Dataset(variables, counters)})


def drawn_lives(lives, theta, draws, mode=None, **options):
    with pm.Model():
        variable = mbt.LifeVectorLikelihood("lives", observed=lives, **named(theta), **options)
    return pm.draw(variable, draws, random_seed=1, mode=mode)


@pytest.mark.parametrize("name", ["example1", "example2", "example3"])
def test_each_life_has_its_reference_log_likelihood(name):
    terms = terms_and_gradient(mbt.LifeVectors(INPUTS["life_vectors"]), theta_of(name))[0]
    assert_allclose(terms, MODELS[name]["log_likelihood"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("theta", THETAS.values(), ids=THETAS)
def test_value_and_gradient_hold_with_late_entry_censoring_and_unequal_widths(theta):
    terms, gradient = terms_and_gradient(LIVES, theta)
    assert_allclose(terms, dense_terms(theta, WIDTHS), rtol=0, atol=1e-9)
    assert_allclose(gradient, dense_gradient(theta, WIDTHS), rtol=1e-9, atol=1e-9)


def test_each_group_follows_its_own_row_and_a_row_may_go_unused():
    theta = np.array([theta_of("example2"), np.ones(11), theta_of("example3")])
    group = np.array([2, 0, 0, 2, 0, 2])
    terms, gradient = terms_and_gradient(LIVES, theta, group=group)
    for row, rates in enumerate(theta):
        own = group == row
        assert_allclose(terms[own], dense_terms(rates, WIDTHS)[own], rtol=0, atol=1e-9)
        expected = reference.gradient(lambda t, own=own: dense_terms(t, WIDTHS) @ own, rates)
        assert_allclose(gradient[row], expected, rtol=1e-9, atol=1e-9)


def test_groups_share_the_rates_that_have_no_rows():
    group, mu = np.array([0, 1, 0, 1, 1, 0]), [[0.2, 0.3], [0.6, 0.1]]
    with pm.Model() as model:
        mbt.LifeVectorLikelihood("lives", gamma=[1], lam=[1, 2], mu=mu, observed=LIVES, group=group)
    expected = [dense_terms([1, 1, 2, *mu[row]], WIDTHS)[i] for i, row in enumerate(group)]
    assert_allclose(model.logp(sum=False)[0].eval(), expected, rtol=0, atol=1e-9)


def test_one_phase_takes_plain_numbers_and_has_a_closed_form():
    with pm.Model() as model:
        lives = mbt.LifeVectors([[3, 0, -2]])
        mbt.LifeVectorLikelihood("lives", gamma=[], lam=2.0, mu=0.3, observed=lives)
    assert model.logp().eval() == pytest.approx(stats.poisson(2).logpmf([3, 0]).sum() - 0.6)


def test_a_life_of_a_thousand_classes_does_not_underflow():
    lives = mbt.LifeVectors([[3] * 1000 + [-2]])
    terms, gradient = terms_and_gradient(lives, np.array([0.5, 1.0, 1.0, 0.25, 0.25]))
    assert terms[0] == pytest.approx(1000 * (-1.25 - np.log(6)), rel=1e-12)
    assert_allclose([gradient[1:3].sum(), gradient[3:].sum()], [2000, -1000], rtol=1e-10)


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf, 1e300])
@pytest.mark.parametrize(
    ("data", "options"),
    [(LIVES, {}), (TABLE, {"weighting": FIXED_SCALES})],
    ids=["lives", "table"],
)
def test_impossible_rates_give_minus_infinity_and_a_zero_gradient(data, options, bad):
    terms, gradient = terms_and_gradient(data, np.array([0.5, 1, 1, bad, 0.2]), **options)
    assert terms.sum() == -np.inf
    assert not gradient.any()


def test_an_event_of_rate_zero_makes_only_the_lives_that_hold_it_impossible():
    lives = mbt.LifeVectors([[0, -2], [1, -2]])
    terms, gradient = terms_and_gradient(lives, np.array([0.0, 0.5]))
    assert_allclose(terms, [-0.5, -np.inf])
    assert np.isfinite(gradient).all()


def test_other_lives_in_the_same_classes_can_be_scored():
    theta, others = theta_of("example1"), [[0, 7, -1], [1, -1, -3]]
    with pm.Model():
        lives = mbt.LifeVectors([[1, 1, -1], [2, -2]], width=[1, 4])
        variable = mbt.LifeVectorLikelihood("lives", observed=lives, **named(theta))
    model = reference.matrices(theta)
    expected = [reference.log_likelihood(*model, v, [1, 4]) for v in ([0, 7, -1], [1, -1])]
    assert_allclose(pm.logp(variable, others).eval(), expected, rtol=0, atol=1e-9)


def test_loo_leaves_out_one_life_at_a_time():
    draws = theta_of("example1") * np.random.default_rng(1).lognormal(0, 0.02, (2, 100, 8))
    model, idata = model_of(LIVES[:5], theta_of("example1")), posterior_at(draws)
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    terms = groups_of(idata)["log_likelihood"]["data"]
    assert terms.dims == ("chain", "draw", "data_id")
    assert_allclose(terms[1, 7].sel(data_id="d"), dense_terms(draws[1, 7], WIDTHS)[3], atol=1e-9)
    # With so narrow a posterior, leaving out a life changes next to nothing.
    pointwise = az.loo(idata, pointwise=True)
    found = pointwise.elpd_i if hasattr(pointwise, "elpd_i") else pointwise.loo_i
    assert_allclose(found, dense_terms(theta_of("example1"), WIDTHS)[:5], atol=0.1)


@pytest.mark.parametrize("kind", ["prior", "posterior"])
def test_predictive_draws_keep_the_window_of_each_life(kind):
    theta = np.array([1.0, 1.0, 2.0, 0.1, 0.2])
    with model_of(LIVES, theta, prior=1e-3):
        if kind == "prior":
            idata = pm.sample_prior_predictive(300, random_seed=1)
        else:
            posterior = posterior_at(np.tile(theta, (1, 300, 1)))
            idata = pm.sample_posterior_predictive(posterior, random_seed=1, progressbar=False)
    draws = groups_of(idata)[f"{kind}_predictive"]["data"]
    assert draws.dims == ("chain", "draw", "data_id", "data_class")

    def patterns(life):
        rows = draws.sel(data_id=life).values[0]
        return {"".join({-1: "+", -2: "?", -3: ""}.get(code, "k") for code in row) for row in rows}

    assert patterns("a") == {"k+", "kk+", "kkk+", "kkkk+", "kkkk?"}  # died: followed to the end
    assert patterns("b") == {"k+", "k?+", "k?k+", "k?kk+", "k?kk?"}  # a count was missed
    assert patterns("c") == {"k+", "kk"}  # her last fate is unknown
    assert patterns("d") == {"??k+", "??kk+", "??kk?"}  # entered late
    assert patterns("e") == {"?k+", "?k?+", "?k??"}  # entered late, and censored
    assert patterns("f") == {"?"}


@pytest.mark.parametrize("mode", [None, pytest.param("NUMBA", marks=pytest.mark.examples)])
def test_drawn_lives_are_as_frequent_as_the_dense_likelihood_says(mode):
    theta, widths = np.array([[1.0, 0.1, 0.9, 0.9, 0.2], [0.3, 1.0, 0.2, 0.1, 0.7]]), [1, 2, 0.5]
    lives = mbt.LifeVectors([[-2, 0, 0, -2]] * 4000, widths, entry=1)
    draws = drawn_lives(lives, theta, 5, mode, group=np.arange(4000) % 2)
    for row, rates in enumerate(theta):
        seen = Counter(tuple(v[v != -3].tolist()) for v in draws[:, row::2].reshape(-1, 4))
        vectors, counts = zip(*seen.most_common(12), strict=True)
        model = reference.matrices(rates)
        chance = np.exp([reference.log_likelihood(*model, v, widths, 1) for v in vectors])
        observed, expected = np.append(counts, 1e4 - sum(counts)), [*chance, 1 - chance.sum()]
        assert stats.chisquare(observed, 1e4 * np.array(expected)).pvalue > 1e-3


def test_the_same_seed_draws_the_same_lives_and_each_draw_is_new():
    first, second = (drawn_lives(LIVES, theta_of("example1"), 2) for _ in range(2))
    assert_array_equal(first, second)
    assert not np.array_equal(*first)


def test_lives_are_not_drawn_from_negative_rates():
    with pytest.raises(ValueError, match="cannot be drawn from negative"):
        drawn_lives(LIVES, [-1.0, 0.5], 1)


def dense_table(theta):
    """The five known entries of TABLE."""
    model, classes = reference.matrices(theta), zip([0, 1, 5], [1, 4, 2], strict=True)
    return np.transpose([reference.class_rates(*model, *c) for c in classes]).ravel()[
        [0, 2, 3, 4, 5]
    ]


def table_deviations():
    """Scale over root survival; the unknown hazard lies on the line between its neighbours."""
    hazard = np.interp(1, [0, 5], [-np.log(0.6), -np.log(0.5) / 2])
    survival = np.array([1, 0.6, 0.6 * np.exp(-4 * hazard)])
    return np.append(0.05 / np.sqrt(survival[[0, 2]]), 0.2 / np.sqrt(survival))


@pytest.mark.parametrize("theta", THETAS.values(), ids=THETAS)
def test_a_table_has_one_normal_term_for_each_known_rate(theta):
    observed, sd = np.array([0.4, 0.5, 0.1, 2.5, 0.9]), table_deviations()
    terms, gradient = terms_and_gradient(TABLE, theta, weighting=FIXED_SCALES)
    assert_allclose(terms, stats.norm(dense_table(theta), sd).logpdf(observed), rtol=1e-9)
    expected = reference.gradient(
        lambda t: -(((dense_table(t) - observed) / sd) ** 2).sum() / 2, theta
    )
    assert_allclose(gradient, expected, rtol=1e-9, atol=1e-9)


def test_predicted_tables_are_labelled_and_scatter_about_the_dense_rates():
    theta = theta_of("example2")
    with model_of(TABLE, theta, weighting=FIXED_SCALES):
        posterior = posterior_at(np.tile(theta, (1, 400, 1)))
        idata = pm.sample_posterior_predictive(posterior, random_seed=1, progressbar=False)
    draws = groups_of(idata)["posterior_predictive"]["data"][0]
    assert list(draws.data_term[:3]) == ["mortality at 0", "mortality at 5", "fertility at 0"]
    errors = (draws.values - dense_table(theta)) / table_deviations()
    assert stats.kstest(errors.ravel(), "norm").pvalue > 1e-3


def test_by_default_a_table_also_observes_its_own_net_reproduction():
    model = model_of(mbt.example("marmot"), np.ones(5))
    values = model.rvs_to_values[model["data"]].eval()
    observed = dict(zip(model.coords["data_term"], values, strict=True))
    assert observed["net reproduction"] == pytest.approx(519 / 773)  # daughters over newborns


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observed": VECTORS}, "must be LifeVectors"),
        ({"gamma": [1.0, 1.0]}, "gamma has n - 1 rates"),
        ({"mu": np.ones((2, 2))}, "row for each group"),
        ({"group": [0] * 6}, "row for each group"),
        ({"mu": np.ones((2, 2)), "group": [0, 1]}, "each of 6 lives"),
        ({"mu": np.ones((2, 2)), "group": [1, 2] * 3}, "each of 6 lives"),
        ({"mu": np.ones((2, 2)), "group": [0, -1] * 3}, "each of 6 lives"),
        ({"mu": np.ones((2, 2)), "group": list("nsnsns")}, "each of 6 lives"),
        ({"mu": np.ones((2, 2)), "lam": np.ones((3, 2)), "group": [0] * 6}, "same number of rows"),
    ],
)
def test_arguments_that_do_not_fit_the_lives_are_refused(changes, message):
    with pm.Model(), pytest.raises(mbt.DataError, match=message):
        mbt.LifeVectorLikelihood("lives", **{**named(np.ones(5)), "observed": LIVES, **changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"observed": LIVES}, "must be GlobalRates"), ({"mu": np.ones((2, 2))}, "one axis")],
)
def test_arguments_that_do_not_fit_a_table_are_refused(changes, message):
    with pm.Model(), pytest.raises(mbt.DataError, match=message):
        mbt.GlobalRatesLikelihood("rates", **{**named(np.ones(5)), "observed": TABLE, **changes})


@pytest.mark.parametrize("data", [LIVES, TABLE], ids=["lives", "table"])
def test_rates_sized_by_dims_are_checked_against_each_other(data):
    likelihood = mbt.LifeVectorLikelihood if data is LIVES else mbt.GlobalRatesLikelihood
    with pm.Model(coords={"phase": range(2), "five": range(5)}):
        # End to end, these eight rates would pass for three phases.
        rates = {"gamma": pm.HalfFlat("gamma", dims="phase"), "mu": pm.HalfNormal("mu", shape=1)}
        with pytest.raises(mbt.DataError, match="gamma has n - 1 rates"):
            likelihood("data", lam=pm.HalfNormal("lam", dims="five"), observed=data, **rates)
