"""The Ops give the same results however their inputs lie in memory."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.graph.traversal import toposort

import mbt_bayes as mbt
from mbt_bayes.backend.graph.op_base import CompiledOp
from mbt_bayes.birth_flow.model.ops import ClassRates, LivesLikelihood
from mbt_bayes.core.lives import plan_of
from mbt_bayes.core.tables import table_layout
from tests import reference
from tests.bayes.backends import INTERPRETED

VECTORS = [[2, 3, 1, -1], [2, -2, 1, -1], [2, 3], [0, -1]]
THETAS = np.random.default_rng(1).uniform(0.2, 1.5, (3, 8))
MODES = [pytest.param(INTERPRETED, id="python"), pytest.param("NUMBA", marks=pytest.mark.examples)]


def every_op(kind=CompiledOp):
    for child in kind.__subclasses__():
        if "entry_point" in vars(child):
            yield child
        yield from every_op(child)


@pytest.fixture(scope="module")
def calls():
    """For each class of Op, an instance and the inputs of a real call."""
    theta, lives = pt.dvector("theta"), mbt.LifeVectors(VECTORS)
    kernels = mbt.IntervalKernels(3)(theta[:2], theta[2:5], theta[5:])
    cost = (
        mbt.ForwardPass().of(lives, *kernels) ** 2
        + LivesLikelihood()(pt.stack([theta, theta / 2]), *plan_of(lives, np.arange(4) % 2)) ** 2
    ).sum() + (ClassRates()(theta, *table_layout(lives.to_rates()))[:8] ** 2).sum()
    nodes = [n for n in toposort([cost, pt.grad(cost, theta)]) if isinstance(n.op, CompiledOp)]
    options = {"mode": INTERPRETED, "on_unused_input": "ignore"}
    return {
        type(node.op): (node.op, pytensor.function([theta], node.inputs, **options)(THETAS[0]))
        for node in nodes
    }


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def backwards(array):
    return np.flip(np.flip(array).copy())


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", list(every_op()), ids=lambda kind: kind.__name__)
def test_every_op_takes_strided_and_transposed_inputs_alone_and_in_batches(calls, kind, mode):
    op, values = calls[kind]
    # The rows of a batch differ, or reading across them would do no harm.
    rows = [[v * k if v.dtype == float else v for v in values] for k in (1.0, 0.9, 0.8)]
    expected = [kind.entry_point(*map(np.array, row), *op._props()) for row in rows]
    expected = [result if isinstance(result, tuple) else (result,) for result in expected]
    # The integers lay out the data, which a batch shares.
    batch = [np.stack(c) if c[0].dtype == float else c[0] for c in zip(*rows, strict=True)]
    arguments = [*values, *batch]
    inputs = [pt.tensor(dtype=a.dtype, shape=(None,) * a.ndim) for a in arguments]
    alone = op(*inputs[: len(values)], return_list=True)
    together = op(*inputs[len(values) :], return_list=True)
    function = pytensor.function(inputs, alone + together, mode=mode)
    wanted = [*expected[0], *map(np.stack, zip(*expected, strict=True))]
    for layout in (np.asfortranarray, strided, backwards):
        found = function(*(layout(a) if a.ndim else a for a in arguments))
        for got, want in zip(found, wanted, strict=True):
            assert_allclose(got, want, rtol=1e-12, err_msg=layout.__name__)


@pytest.mark.examples
def test_rates_from_a_data_frame_give_the_dense_likelihood_under_numba():
    rates = pt.dmatrices("gamma", "lam", "mu")
    terms = mbt.ForwardPass().of(mbt.LifeVectors(VECTORS), *mbt.IntervalKernels(3)(*rates))
    parts = [pd.DataFrame(dict(enumerate(p.T))).to_numpy() for p in np.split(THETAS, [2, 5], 1)]
    assert not parts[0].flags.c_contiguous
    expected = [
        [reference.log_likelihood(*reference.matrices(theta), v, [1] * 4) for v in VECTORS]
        for theta in THETAS
    ]
    assert_allclose(pytensor.function(rates, terms, mode="NUMBA")(*parts), expected, atol=1e-9)
