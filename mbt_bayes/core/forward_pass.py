"""The PyTensor Op that turns the kernels of any life cycle into a log-likelihood."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from mbt_bayes.backend import entry_points
from mbt_bayes.backend.graph.op_base import CompiledOp, disconnected
from mbt_bayes.backend.plan import LIVES, SLOTS
from mbt_bayes.core.exact_lives import require_exact
from mbt_bayes.core.lives import plan_of
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError


class _ForwardPassGradient(CompiledOp):
    entry_point = entry_points.forward_pass_gradient
    gufunc_signature = "(n),(s,n,n),(s,n),(p),(l)->(l),(n),(s,n,n),(s,n)"
    index_inputs = (3,)

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [shapes[4], *shapes[:3]]


class ForwardPass(CompiledOp):
    """PyTensor Op for the log-likelihood of each life, from kernels however they were made.

    ``ForwardPass().of(lives, Pk, pk, P, p)`` builds it for life vectors. The Op itself takes
    alpha, the kernels stacked by symbol, and the lives' prefix tree.
    """

    entry_point = entry_points.forward_pass
    gufunc_signature = "(n),(s,n,n),(s,n),(p)->(l)"
    index_inputs = (3,)
    gradient_with_value = _ForwardPassGradient

    def of(self, lives: LifeVectors, Pk: Any, pk: Any, P: Any, p: Any, alpha: Any = None) -> Any:
        """One log-likelihood term for each of ``lives``, on the last axis.

        Parameters
        ----------
        lives
            The data. If their classes differ in width, each kernel has an axis of classes just
            before its own axes, as ``IntervalKernels`` gives for ``width=lives.width``.
        Pk, pk, P, p
            Kernels with at least the largest count in the data. Leading axes are a batch.
        alpha
            The probabilities of a newborn's phase; by default she starts in the first.
        """
        require_exact(lives, "ForwardPass.of")
        plan, widths = plan_of(lives)
        classes = [int(np.argmax(lives.widths == width)) for width in widths]

        def by_symbol(counted: Any, any_count: Any, rank: int) -> Any:
            core = (slice(None),) * rank
            counted = pt.as_tensor_variable(counted)[..., : plan[SLOTS] - 1, *core]
            stack = pt.concatenate([counted, pt.expand_dims(any_count, -rank - 1)], -rank - 1)
            if not isinstance(lives.width, tuple):
                return stack
            if stack.ndim < rank + 2:
                raise DataError(
                    "These lives have a width for each class, so the kernels need an axis of "
                    "classes. Build them with width=lives.width."
                )
            return pt.concatenate([stack[..., c, :, *core] for c in classes], -rank - 1)

        if alpha is None:
            alpha = pt.eq(pt.arange(pt.shape(p)[-1]), 0)
        return self(alpha, by_symbol(Pk, P, 2), by_symbol(pk, p, 1), plan)

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [(node.inputs[3][LIVES].astype("int64"),)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        return [*_ForwardPassGradient()(*inputs, *cotangents)[1:], *disconnected(1)]
