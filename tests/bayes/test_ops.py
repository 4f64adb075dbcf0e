import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.graph.replace import vectorize_graph

import mbt_bayes as mbt
from tests import reference
from tests.bayes.backends import INTERPRETED, REWRITTEN, compiled_calls
from tests.reference import INPUTS, MODELS, theta_of

EXAMPLES = ["example1", "example2", "example3"]
THETAS = {
    "example 3": theta_of("example3"),
    "equal rates": np.full(8, 0.7),
    "zero rates": np.array([0.5, 0.0, 1.5, 0.0, 0.4]),
    "one phase": np.array([2.0, 0.3]),
}
VECTORS = [[2, 3, 1, -1], [2, -2, 1, -1], [2, 3], [-2, -2, 1, 0, -1], [-2, 1, -2, -2], [-2]]
ENTRY, WIDTHS = [0, 0, 0, 2, 1, 0], [1, 4, 0.5, 1]
RATES = pt.dvectors("gamma", "lam", "mu")
SLOW = pytest.mark.examples
# "FAST_RUN" is the default backend: C under PyMC 5, and Numba under PyMC 6.
BACKENDS = [pytest.param("NUMBA", marks=SLOW), pytest.param("FAST_RUN", marks=SLOW)]


def split(theta):
    n = (theta.shape[-1] + 1) // 3
    return np.split(theta, [n - 1, 2 * n - 1], axis=-1)


def evaluate(inputs, outputs, *values):
    return pytensor.function(inputs, outputs, mode=INTERPRETED)(*values)


def terms_of(lives, rates=RATES):
    return mbt.ForwardPass().of(lives, *mbt.IntervalKernels(16)(*rates, lives.width))


def dense_terms(theta, widths=(1,) * 4):
    model, pairs = reference.matrices(theta), zip(VECTORS, ENTRY, strict=True)
    return np.array([reference.log_likelihood(*model, v, widths, e) for v, e in pairs])


def dense_gradient(theta, widths=(1,) * 4):
    return reference.gradient(lambda theta: dense_terms(theta, widths).sum(), theta)


def value_and_gradient(lives, rates=RATES):
    terms = terms_of(lives, rates)
    return [terms, pt.concatenate(pytensor.grad(terms.sum(), rates), axis=-1)]


@pytest.mark.parametrize("name", EXAMPLES)
def test_kernels_match_the_reference_values(name):
    kernels = mbt.IntervalKernels(INPUTS["max_count"])(*RATES)
    found = evaluate(RATES, kernels, *split(theta_of(name)))
    for key, values in zip(["Pk", "pk", "P", "p"], found, strict=True):
        assert_allclose(values, MODELS[name][key], rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_two_ops_give_the_reference_log_likelihoods(name):
    late = INPUTS["late_entry"]
    for key, lives in {
        "log_likelihood": mbt.LifeVectors(INPUTS["life_vectors"]),
        "log_likelihood_width_2_5": mbt.LifeVectors(INPUTS["life_vectors"], width=2.5),
        "log_likelihood_late_entry": mbt.LifeVectors([late["vector"]], entry=late["entry"]),
    }.items():
        found = evaluate(RATES, terms_of(lives), *split(theta_of(name)))
        assert_allclose(found, MODELS[name][key], rtol=0, atol=1e-9)


@pytest.mark.parametrize("used", [[0, 1, 2, 3], [1], [2]], ids=["all", "pk alone", "P alone"])
@pytest.mark.parametrize("theta", THETAS.values(), ids=THETAS)
def test_kernel_gradients_in_the_rates_and_the_width_match_the_dense_formulas(theta, used):
    def dense(point):
        return reference.kernels(*reference.matrices(point[:-1])[1:], 3, point[-1])

    point, rng = np.append(theta, 1.5), np.random.default_rng(1)
    weights = [rng.normal(size=kernel.shape) for kernel in dense(point)]

    def cost(kernels):
        return sum((weights[i] * kernels[i]).sum() for i in used)

    inputs = [*RATES, pt.dscalar("width")]
    gradient = pytensor.grad(cost(mbt.IntervalKernels(3)(*inputs)), inputs)
    found = np.hstack(evaluate(inputs, gradient, *split(theta), 1.5))
    assert_allclose(found, reference.gradient(lambda x: cost(dense(x)), point), rtol=0, atol=1e-9)


def test_the_forward_pass_takes_the_kernels_of_any_tree_and_any_newborn_phase():
    model, lives = MODELS["general"], mbt.LifeVectors(INPUTS["life_vectors"])
    alpha, D0, D1, d = (np.array(model[name]) for name in ("alpha", "D0", "D1", "d"))
    start = pt.dvector("alpha")
    terms = mbt.ForwardPass().of(lives, *reference.kernels(D0, D1, d, 16, 1.0), alpha=start)
    values, gradient = evaluate([start], [terms, pytensor.grad(terms[0], start)], alpha)
    assert_allclose(values, model["log_likelihood"], rtol=0, atol=1e-9)
    expected = reference.gradient(
        lambda alpha: reference.log_likelihood(alpha, D0, D1, d, lives[0], [1] * 3), alpha
    )
    # Only the directions in which alpha still sums to one have a meaning.
    assert_allclose(np.diff(gradient), np.diff(expected), rtol=0, atol=1e-9)


@pytest.fixture(scope="module", params=[pytest.param(REWRITTEN, id="python"), *BACKENDS])
def unequal_classes(request):
    lives = mbt.LifeVectors(VECTORS, WIDTHS, np.cumsum([0, *WIDTHS])[ENTRY])
    return pytensor.function(RATES, value_and_gradient(lives), mode=request.param)


@pytest.mark.parametrize("theta", THETAS.values(), ids=THETAS)
def test_value_and_gradient_hold_with_late_entry_and_unequal_widths(unequal_classes, theta):
    values, gradient = unequal_classes(*split(theta))
    assert_allclose(values, dense_terms(theta, WIDTHS), rtol=0, atol=1e-9)
    assert_allclose(gradient, dense_gradient(theta, WIDTHS), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf, 1e300])
def test_impossible_rates_give_minus_infinity_and_a_zero_gradient(unequal_classes, bad):
    values, gradient = unequal_classes([0.5], [1.0, bad], [0.2, 0.2])
    assert values.tolist() == [-np.inf] * 5 + [0]  # the last life says nothing
    assert not gradient.any()


def test_rates_of_unequal_length_are_refused_when_the_graph_runs(unequal_classes):
    with pytest.raises(ValueError, match="gamma needs n - 1 rates"):
        unequal_classes([0.5, 0.5], [1.0, 1.0], [0.2, 0.2])


def test_value_and_gradient_together_make_one_forward_pass(unequal_classes):
    assert compiled_calls(unequal_classes) == [
        "IntervalKernels",
        "_ForwardPassGradient",
        "_IntervalKernelsGradient",
    ]


def test_a_compiled_function_survives_pickling(unequal_classes):
    theta = THETAS["equal rates"]
    values = pickle.loads(cloudpickle.dumps(unequal_classes))(*split(theta))[0]
    assert_allclose(values, dense_terms(theta, WIDTHS), rtol=0, atol=1e-9)


def test_a_gradient_that_needs_the_value_first_is_not_merged_with_it():
    cost, theta = (terms_of(mbt.LifeVectors(VECTORS, entry=ENTRY)) ** 2).sum(), THETAS["example 3"]
    function = pytensor.function(RATES, pytensor.grad(cost, RATES), mode=REWRITTEN)
    expected = reference.gradient(lambda theta: (dense_terms(theta) ** 2).sum(), theta)
    assert_allclose(np.hstack(function(*split(theta))), expected, rtol=1e-9)


@pytest.mark.parametrize("mode", [pytest.param(INTERPRETED, id="python"), *BACKENDS])
@pytest.mark.parametrize("how", ["leading axes", "vectorize_graph"])
def test_each_of_a_batch_of_draws_gets_its_own_value_and_gradient(how, mode):
    lives, batch = mbt.LifeVectors(VECTORS, entry=ENTRY), pt.dmatrices("gamma", "lam", "mu")
    if how == "leading axes":
        outputs = value_and_gradient(lives, batch)
    else:
        outputs = vectorize_graph(value_and_gradient(lives), dict(zip(RATES, batch, strict=True)))
    draws = np.array([theta_of("example2"), theta_of("example3")])
    values, gradients = pytensor.function(batch, outputs, mode=mode)(*split(draws))
    assert_allclose(values, [dense_terms(theta) for theta in draws], rtol=0, atol=1e-9)
    assert_allclose(gradients, [dense_gradient(theta) for theta in draws], rtol=1e-9, atol=1e-9)


@pytest.mark.filterwarnings("error")  # PyTensor warns when it falls back to object mode
def test_both_ops_run_under_numba_without_calling_back_into_python(monkeypatch):
    for op in (mbt.IntervalKernels, mbt.ForwardPass):
        monkeypatch.setattr(op, "perform", None)
    theta, lives = pt.dvector("theta"), mbt.LifeVectors(INPUTS["life_vectors"])
    terms = terms_of(lives, [theta[:2], theta[2:5], theta[5:]])
    strided = np.repeat(theta_of("example1"), 2)[::2]
    found = pytensor.function([theta], terms, mode="NUMBA")(strided)
    assert_allclose(found, MODELS["example1"]["log_likelihood"], rtol=0, atol=1e-9)


@SLOW
def test_a_function_compiled_with_numba_runs_in_another_process():
    kernel = mbt.IntervalKernels(2)(*RATES)[3]
    function = pytensor.function(RATES, kernel, mode="NUMBA")
    rates = split(theta_of("example1"))
    function(*rates)  # fills PyTensor's disk cache, which the other process then reads
    code = "import pickle, sys; f, x = pickle.load(sys.stdin.buffer); print(*f(*x))"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], input=pickle.dumps((function, rates))
    )
    assert_allclose(np.array(printed.split(), float), MODELS["example1"]["p"], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("rate", "width"), [(1.0, 0.0), (1.0, np.nan), (np.inf, 1.0)])
def test_the_gradient_in_the_width_is_zero_where_the_kernels_are(rate, width):
    variable = pt.dscalar("width")
    dead = mbt.IntervalKernels(1)(np.empty(0), [rate], [0.5], variable)[3].sum()
    assert evaluate([variable], [dead, pytensor.grad(dead, variable)], width) == [0, 0]


def test_shapes_are_known_without_running_the_ops():
    outputs = [*mbt.IntervalKernels(5)(*RATES), terms_of(mbt.LifeVectors(VECTORS))]
    function = pytensor.function(RATES, [output.shape for output in outputs], mode=REWRITTEN)
    shapes = [shape.tolist() for shape in function(*split(theta_of("example1")))]
    assert shapes == [[6, 3, 3], [6, 3], [3, 3], [3], [6]]
    assert compiled_calls(function) == []


def test_kernels_that_stop_short_of_the_largest_count_are_refused():
    terms = mbt.ForwardPass().of(mbt.LifeVectors([[3, -1]]), *mbt.IntervalKernels(2)(*RATES))
    with pytest.raises(ValueError, match="every count"):
        evaluate(RATES, terms, *split(theta_of("example1")))


def test_kernels_need_an_axis_of_classes_if_the_widths_differ():
    lives = mbt.LifeVectors([[1, 1, -1]], width=[1, 4])
    with pytest.raises(mbt.DataError, match=r"width=lives\.width"):
        mbt.ForwardPass().of(lives, *mbt.IntervalKernels(2)(*RATES))


def test_a_scalar_rate_and_a_negative_count_are_refused():
    with pytest.raises(TypeError, match="ranks"):
        mbt.IntervalKernels(2)(0.5, [1, 1], [1, 1])
    with pytest.raises(mbt.DataError, match="max_count"):
        mbt.IntervalKernels(-1)


@pytest.mark.parametrize("rates", [RATES, pt.dmatrices(3)], ids=["one tree", "a batch"])
def test_compiling_for_jax_names_the_samplers_that_work(rates):
    with pytest.raises(NotImplementedError, match='"nutpie" or "pymc"'):
        pytensor.function(rates, mbt.IntervalKernels(2)(*rates), mode="JAX")
