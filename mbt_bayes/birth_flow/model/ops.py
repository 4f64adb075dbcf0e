"""PyTensor Ops for the kernels, the forward pass and the predicted table, with their gradients."""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType

from mbt_bayes.backend.graph.op_base import CompiledOp, disconnected
from mbt_bayes.backend.plan import LIVES
from mbt_bayes.birth_flow.numerics import entry_points
from mbt_bayes.data.lives import MAX_COUNT
from mbt_bayes.errors import whole_number


class IntervalKernels(CompiledOp):
    """PyTensor Op for what can happen to a female in one age class.

    ``Pk, pk, P, p = IntervalKernels(max_count)(gamma, lam, mu, width)`` gives the arrays of
    :meth:`MBT.kernels`, differentiable in all four inputs. Leading axes, such as draws or class
    widths, broadcast. Negative or non-finite rates give zeros, and so a likelihood of -inf.

    Parameters
    ----------
    max_count
        K, the largest number of offspring in a class.
    """

    __props__ = ("max_count",)
    entry_point = entry_points.interval_kernels
    gufunc_signature = "(g),(n),(n),()->(k,n,n),(k,n),(n,n),(n)"

    def __init__(self, max_count: int) -> None:
        self.max_count = whole_number("max_count", max_count, 0, MAX_COUNT)

    def make_node(self, gamma: Any, lam: Any, mu: Any, width: Any = 1.0) -> Any:
        return super().make_node(gamma, lam, mu, width)

    def output_shapes(self, node: Any, shapes: Any) -> list:
        counts, (n,) = self.max_count + 1, shapes[1]
        return [(counts, n, n), (counts, n), (n, n), (n,)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        gamma, lam, mu, width = inputs
        Pk, pk, P, p = (
            pt.zeros_like(output) if isinstance(bar.type, DisconnectedType) else bar
            for output, bar in zip(outputs, cotangents, strict=True)
        )
        theta, n = pt.concatenate([gamma, lam, mu]), lam.shape[0]
        steps, ends = pt.concatenate([Pk, P[None]]), pt.concatenate([pk, p[None]])
        bar = _IntervalKernelsGradient()(theta, width, steps, ends)
        # The kernels depend on the width only through the products of it and the rates.
        by_width = (pt.switch(pt.eq(bar, 0), 0, theta) * bar).sum() / pt.switch(width > 0, width, 1)
        return [bar[: n - 1], bar[n - 1 : 2 * n - 1], bar[2 * n - 1 :], by_width]


class _GradientOp(CompiledOp):
    """Its output has the shape of its first input."""

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [shapes[0]]


class _IntervalKernelsGradient(_GradientOp):
    entry_point = entry_points.interval_kernels_gradient
    gufunc_signature = "(r),(),(s,n,n),(s,n)->(r)"


class _LivesLikelihoodGradient(CompiledOp):
    entry_point = entry_points.lives_likelihood_gradient
    gufunc_signature = "(g,r),(p),(w),(l)->(l),(g,r)"
    index_inputs = (1,)

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [shapes[3], shapes[0]]


class LivesLikelihood(CompiledOp):
    """``IntervalKernels`` and ``ForwardPass`` in one call, with a row of rates for each group."""

    entry_point = entry_points.lives_likelihood
    gufunc_signature = "(g,r),(p),(w)->(l)"
    index_inputs = (1,)
    gradient_with_value = _LivesLikelihoodGradient

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [(node.inputs[1][LIVES].astype("int64"),)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        return [_LivesLikelihoodGradient()(*inputs, *cotangents)[1], *disconnected(2)]


class _ClassRatesGradient(_GradientOp):
    entry_point = entry_points.class_rates_gradient
    gufunc_signature = "(r),(m,c),(w),(t)->(r)"
    index_inputs = (1,)


class ClassRates(CompiledOp):
    """Mortality and fertility by class, and their two totals: see ``numerics.class_rates``."""

    entry_point = entry_points.class_rates
    gufunc_signature = "(r),(m,c),(w)->(t)"
    index_inputs = (1,)

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [(2 * shapes[1][1] + 2,)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        return [_ClassRatesGradient()(*inputs, *cotangents), *disconnected(2)]
