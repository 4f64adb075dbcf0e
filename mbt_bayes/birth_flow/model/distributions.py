"""Observed PyMC distributions for life vectors and for tables of rates."""

from functools import partial
from itertools import starmap
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.tensor.random.op import RandomVariable

from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.inputs import data_input
from mbt_bayes.backend.graph.op_base import draws_under_numba
from mbt_bayes.backend.jit import fingerprint
from mbt_bayes.backend.linking import array_type, linked
from mbt_bayes.birth_flow.model.ops import ClassRates, LivesLikelihood
from mbt_bayes.birth_flow.numerics.entry_points import draw_lives
from mbt_bayes.birth_flow.numerics.objective import RatesProblem
from mbt_bayes.birth_flow.numerics.theta import phases_in
from mbt_bayes.birth_flow.search.density import table_problem
from mbt_bayes.core.exact_lives import require_exact
from mbt_bayes.core.lives import as_matrix, flatten, life_labels, plan_of, windows_of
from mbt_bayes.core.pseudo_likelihood import Weighting, checked_weighting
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError

# Rewriting finds shapes without drawing from any variable, and interpreting needs no compiler.
_SHAPES_ONLY = Mode("py", "fast_run").excluding("cxx_only", "fusion")


class _LivesRV(RandomVariable):
    """A whole data set as one draw: a padded matrix with a life vector in each row."""

    name = "life_vectors"
    signature = "(g,r),(c),(l,v),(l),(l),(l,v),(p),(w)->(l,v)"
    dtype = "int64"
    _print_name = ("LifeVectors", r"\operatorname{LifeVectors}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> NDArray:
        (theta, *data), size = arguments[:5], arguments[-1]
        if size is not None:
            theta = np.broadcast_to(theta, (*size, *theta.shape[-2:]))
        theta, *data = (np.require(value, requirements=["C", "W"]) for value in (theta, *data))
        return np.vectorize(partial(draw_lives, rng), signature="(g,r),(c),(l,v),(l),(l)->(l,v)")(
            theta, *data
        )


@draws_under_numba(_LivesRV)
def _draw_under_numba(op: _LivesRV, node: Any) -> Any:
    kinds = ("float64", 2), ("float64", 1), ("int64", 2), ("int64", 1), ("int64", 1)
    call = linked(draw_lives, (numba.typeof(np.random.default_rng(0)), *starmap(array_type, kinds)))

    @numba.njit
    def draw(
        rng: Any,
        theta: Any,
        widths: Any,
        windows: Any,
        entry: Any,
        group: Any,
        observed: Any,
        plan: Any,
        kernel_widths: Any,
    ) -> Any:
        return call(rng, theta, widths, windows, entry, group)

    return draw, int(fingerprint(draw_lives.__module__), 16)


class _Lives(pm.distributions.distribution.Discrete):
    rv_op = _LivesRV()

    @classmethod
    def dist(cls, *parameters: Any, **options: Any) -> Any:
        return super().dist(list(parameters), **options)

    def logp(
        value: Any,
        theta: Any,
        widths: Any,
        windows: Any,
        entry: Any,
        group: Any,
        observed: Any,
        plan: Any,
        kernel_widths: Any,
    ) -> Any:
        if not isinstance(value, Constant):
            raise NotImplementedError(
                "The lives of a LifeVectorLikelihood must be fixed numbers, not a variable."
            )
        if not np.array_equal(value.data, observed.data):
            lives = LifeVectors.from_flat(
                *flatten(value.data),
                width=tuple(widths.data),
                entry=np.cumsum([0, *widths.data])[entry.data],
            )
            plan, kernel_widths = plan_of(lives, group.data)
        return LivesLikelihood()(theta, plan, kernel_widths)


def _joined(gamma: Any, lam: Any, mu: Any) -> Any:
    """The rates end to end on the last axis, with a shape that is checked and then fixed."""
    parts = [
        pt.atleast_1d(pt.as_tensor_variable(rate).astype("float64")) for rate in (gamma, lam, mu)
    ]
    shapes = [part.type.shape for part in parts]
    if any(None in shape for shape in shapes):  # as for a variable that is sized by its dims
        measure = pytensor.function([], [part.shape for part in parts], mode=_SHAPES_ONLY)
        shapes = [tuple(shape.tolist()) for shape in measure()]
    sizes, rows = [shape[-1] for shape in shapes], {shape[:-1] for shape in shapes} - {()}
    if not sizes[0] + 1 == sizes[1] == sizes[2]:
        raise DataError(f"With n phases gamma has n - 1 rates, and lam and mu have n; got {sizes}.")
    if len(rows) > 1:
        raise DataError(f"Rates that have rows need the same number of rows; got shapes {shapes}.")
    leading = rows.pop() if rows else ()
    parts = [
        pt.broadcast_to(pt.specify_shape(part, shape), (*leading, shape[-1]))
        for part, shape in zip(parts, shapes, strict=True)
    ]
    return pt.specify_shape(pt.concatenate(parts, axis=-1), (*leading, sum(sizes)))


def LifeVectorLikelihood(
    name: str,
    *,
    gamma: Any,
    lam: Any,
    mu: Any,
    observed: LifeVectors,
    group: ArrayLike | None = None,
) -> Any:
    """Add observed life vectors to the current PyMC model.

    The log-likelihood has one term for each female, so ``az.loo`` leaves out whole lives. A draw
    is a matrix with a life vector in each row, padded with -3, and keeps each female's entry,
    unknown counts and censoring. One who died is followed to the oldest age in the data.

    Parameters
    ----------
    name
        The variable's name. Its dimensions are ``{name}_id`` and ``{name}_class``.
    gamma, lam, mu
        Rates per unit of time, with n - 1, n and n entries on the last axis. With ``group``, any
        of them may have a row for each group. Impossible rates give a log-likelihood of -inf.
    observed
        The lives.
    group
        For each female, the row of rates that she follows: her site, say. Cost grows with the
        number of rows.
    """
    if not isinstance(observed, LifeVectors):
        raise DataError(f"observed must be LifeVectors; got {type(observed).__name__}.")
    require_exact(observed, "LifeVectorLikelihood")
    theta = _joined(gamma, lam, mu)
    if theta.ndim != 1 + (group is not None):
        raise DataError("Rates need a row for each group if group is given, and one axis if not.")
    rows = np.zeros(len(observed), int) if group is None else np.asarray(group)
    groups = 1 if group is None else theta.type.shape[0]
    if (
        rows.shape != (len(observed),)
        or rows.dtype.kind not in "iu"
        or not 0 <= rows.min() <= rows.max() < groups
    ):
        raise DataError(
            f"group needs a row number of the rates, from 0 to {groups - 1}, for each of "
            f"{len(observed)} lives. pandas.factorize turns labels into such numbers."
        )
    return observe_lives(name, pt.atleast_2d(theta), observed, rows)


def observe_lives(name: str, theta: Any, observed: LifeVectors, rows: NDArray) -> Any:
    """``LifeVectorLikelihood``, for a matrix of rates end to end and each life's row in it."""
    matrix, (plan, widths) = as_matrix(observed), plan_of(observed, rows)
    model, dims = pm.modelcontext(None), (f"{name}_id", f"{name}_class")
    model.add_coord(dims[0], life_labels(observed))
    model.add_coord(dims[1], range(matrix.shape[1]))
    watch = (
        observed.widths,
        *(v.astype(np.int64) for v in (windows_of(observed), observed.entry_class, rows)),
    )
    prepared = data_input(f"{name}_plan", plan), data_input(f"{name}_widths", widths)
    variable = _Lives.dist(theta, *watch, matrix, *prepared)
    return model.register_rv(variable, name, observed=matrix, dims=dims)


def _term_names(rates: GlobalRates) -> NDArray:
    """A name for each entry of the predicted table."""
    by_class = [
        f"{curve} at {age:.10g}" for curve in ("mortality", "fertility") for age in rates.ages
    ]
    return np.array([*by_class, "net reproduction", "life expectancy"])


def GlobalRatesLikelihood(
    name: str,
    *,
    gamma: Any,
    lam: Any,
    mu: Any,
    observed: GlobalRates,
    weighting: Weighting | None = None,
) -> Any:
    """Add an observed table of rates to the current PyMC model, as a Gaussian pseudo-likelihood.

    There is one normal term for each known mortality and fertility, and by default one each for
    the table's R0 and life expectancy. In a cohort's table, each is conditional on those before.

    Parameters
    ----------
    name
        The variable's name. Its dimension, ``{name}_term``, says what each term is.
    gamma, lam, mu
        Rates per unit of time, with n - 1, n and n entries.
    observed
        The table.
    weighting
        How the standard deviations are set; see :class:`Weighting`.
    """
    if not isinstance(observed, GlobalRates):
        raise DataError(f"observed must be GlobalRates; got {type(observed).__name__}.")
    theta = _joined(gamma, lam, mu)
    if theta.ndim != 1:
        raise DataError("For a table, gamma, lam and mu must each have one axis.")
    phases = phases_in(theta.type)
    problem = table_problem(observed, phases, checked_weighting(observed, weighting))
    return observe_table(name, theta, observed, problem)


def observe_table(name: str, theta: Any, observed: GlobalRates, problem: RatesProblem) -> Any:
    """``GlobalRatesLikelihood``, for rates end to end and the result of ``table_problem``."""
    used = np.flatnonzero(problem.weights)
    arrays = (data_input(f"{name}_{part}", getattr(problem, part)) for part in ("layout", "widths"))
    expected = ClassRates()(theta, *arrays)[data_input(f"{name}_used", used)]
    values = data_input(f"{name}_values", problem.observed[used])
    if problem.regression.size:
        regression = data_input(f"{name}_regression", problem.regression[np.ix_(used, used)])
        expected += (regression * (values - expected)).sum(axis=1)
    pm.modelcontext(None).add_coord(f"{name}_term", _term_names(observed)[used])
    return pm.Normal(
        name,
        pt.switch(pt.isnan(expected), np.inf, expected),
        data_input(f"{name}_sd", problem.weights[used] ** -0.5),
        observed=values,
        dims=f"{name}_term",
    )
