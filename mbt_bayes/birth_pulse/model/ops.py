"""Birth pulse's compiled functions as PyTensor Ops. ``numerics`` describes their arguments."""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType

from mbt_bayes.backend.graph.op_base import CompiledOp, disconnected
from mbt_bayes.birth_pulse.numerics import lives, prior, sums


class _SumsGradient(CompiledOp):
    entry_point = sums.sums_gradient
    gufunc_signature = "(v),(v),(k),(r,two),(k)->(p)"
    index_inputs = (3, 4)

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [(shapes[0][0] - shapes[3][0] - 1,)]


class Rates(CompiledOp):
    """From the parameters to all the values of a ``RateFunction``."""

    entry_point = sums.evaluate_sums
    gufunc_signature = "(p),(k),(r,two),(k)->(v)"
    index_inputs = (2, 3)
    first_data = 1

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [(shapes[0][0] + 1 + shapes[2][0],)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        return [_SumsGradient()(*outputs, *cotangents, *inputs[1:]), *disconnected(3)]


_LIVES = "(v),(o,columns),(k,two),(settings),(n,two),(two,paths),(offsets),(l)"


class _LivesGradient(CompiledOp):
    entry_point = lives.lives_and_gradient
    gufunc_signature = f"{_LIVES},(l)->(l),(v)"
    index_inputs = tuple(range(1, 8))

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [shapes[7], shapes[0]]


class Lives(CompiledOp):
    """From those values and the encoded lives to the log-likelihood of each life."""

    entry_point = lives.lives_alone
    gufunc_signature = f"{_LIVES}->(l)"
    index_inputs = tuple(range(1, 8))
    gradient_with_value = _LivesGradient

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [shapes[7]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        return [_LivesGradient()(*inputs, *cotangents)[1], *disconnected(7)]


class _PriorGradient(CompiledOp):
    entry_point = prior.prior_gradient
    gufunc_signature = "(p),(v),(p),(one),(p,three),(c,c),(p,six),(three)->(p)"
    index_inputs = (6, 7)

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [shapes[0]]


class Prior(CompiledOp):
    """From the sampler's coordinates to the parameters, and their log-density (1,)."""

    entry_point = prior.evaluate_prior
    gufunc_signature = "(p),(p,three),(c),(c,c),(p,six),(three)->(p),(one),(v)"
    index_inputs = (4, 5)
    first_data = 1

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [shapes[0], (pt.constant(1, dtype="int64"),), (2 * shapes[0][0] + 9,)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        x, numbers, _, factor, links, starts = inputs
        slopes = [
            pt.zeros_like(output) if isinstance(slope.type, DisconnectedType) else slope
            for output, slope in zip(outputs[:2], cotangents, strict=False)
        ]
        gradient = _PriorGradient()(x, outputs[2], *slopes, numbers, factor, links, starts)
        return [gradient, *disconnected(5)]
