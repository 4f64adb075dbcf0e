"""The result of a Bayesian fit. ArviZ is imported only by the methods that need it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from mbt_bayes.backend.arrays import SAMPLE
from mbt_bayes.birth_flow.cycle import BirthFlow
from mbt_bayes.birth_flow.model.draws import rates_dataset, trees_in
from mbt_bayes.birth_flow.search.priors import Priors
from mbt_bayes.core.caveats import Caveat, warn_of
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.core.lives import as_matrix, life_labels
from mbt_bayes.core.tables import Data
from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counts
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.results import numbers, storage
from mbt_bayes.results.checks import Check, check_fit
from mbt_bayes.results.draws import with_outputs
from mbt_bayes.results.estimate import Estimate

if TYPE_CHECKING:
    from mbt_bayes.results.diagnostics import Diagnostics
    from mbt_bayes.results.loo import Loo


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Estimate):
    """Posterior draws of a tree, from :func:`fit`, :func:`load` or :meth:`from_idata`.

    Estimates are posterior medians, and bands are equal-tailed.

    Attributes
    ----------
    data
        What was fitted.
    trees
        The draws, chain after chain, as a batch with one axis.
    counts, broods, monitoring
        What else was fitted, or None.
    """

    groups: storage.Groups
    provenance: storage.Provenance
    modes: pd.DataFrame | None
    counts: Counts | None = None
    broods: Broods | None = None
    monitoring: LifeVectors | None = None

    _METHOD = "posterior"

    @classmethod
    def from_groups(
        cls,
        groups: storage.Groups,
        data: Data,
        life_cycle: LifeCycle,
        provenance: storage.Provenance,
        modes: pd.DataFrame | None,
        **sources: Any,
    ) -> Posterior:
        trees = life_cycle.trees(groups["posterior"], data)
        flat = trees[np.ones(trees.shape, bool)]
        return cls(data, flat, groups, provenance, modes, life_cycle=life_cycle, **sources)

    @classmethod
    def from_idata(
        cls,
        idata: Any,
        data: Data,
        *,
        gamma: str = "gamma",
        lam: str = "lam",
        mu: str = "mu",
        select: Mapping[str, Any] | None = None,
    ) -> Posterior:
        """Bands, diagnostics and scenarios for a PyMC model of your own.

        The result holds the rates, the curves and the sampler's statistics; the model's other
        variables stay in ``idata``, which is not changed.

        Parameters
        ----------
        idata
            What ``pm.sample`` returned.
        data
            The data that these rates describe.
        gamma, lam, mu
            The names of the rates in the posterior.
        select
            Coordinates that pick one set of rates from several, as in ``{"site": "north"}``.
        """
        from mbt_bayes.backend.graph.compat import groups_of

        if not isinstance(data, Data):
            raise DataError(f"data must be LifeVectors or GlobalRates; got {type(data).__name__}.")
        given = groups_of(idata)
        if "posterior" not in given:
            raise DataError("idata has no posterior group.")
        try:
            draws = given["posterior"].sel(select or {})
        except (KeyError, ValueError) as error:
            raise DataError(f"select={select!r} does not match the posterior: {error}") from error
        trees = trees_in(draws, data.daughter_share, (gamma, lam, mu))
        posterior = with_outputs(rates_dataset(trees), trees, data)
        groups = {"posterior": posterior.assign_coords({dim: draws[dim].values for dim in SAMPLE})}
        groups |= {
            name: given[name] for name in ("sample_stats", "log_likelihood") if name in given
        }
        return cls.from_groups(
            groups, data, BirthFlow(trees.phases), storage.Provenance(), None
        ).warned()

    def warned(self) -> Posterior:
        """Warn of all but the misfits, whose search waits until an answer is asked for."""
        self._tell(self._convergence_caveats() + self._shared_caveats)
        return self

    @cached_property
    def told_caveats(self) -> set[Caveat]:
        """The caveats of which this fit has warned, so that each is said once."""
        return set() if self._whole is None else self._whole.told_caveats

    def _tell(self, caveats: Iterable[Caveat]) -> None:
        news = [caveat for caveat in caveats if caveat not in self.told_caveats]
        self.told_caveats.update(news)
        warn_of(news, stacklevel=4)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: the parameters, the curves by age, the summaries, and the data.

        ``az.loo`` needs a fit made with ``log_likelihood=True``; :meth:`loo` does not.
        """
        from mbt_bayes.backend.graph.compat import as_idata
        from mbt_bayes.results.loo import without_ties

        groups = {"observed_data": _observed_data(self.data)} | self.groups
        if "log_likelihood" in groups:
            groups["log_likelihood"] = without_ties(groups["log_likelihood"])
        if self.fixed_covariates:
            trees = self.life_cycle.trees(groups["posterior"], self.data).at(
                **self.fixed_covariates
            )
            groups["posterior"] = with_outputs(groups["posterior"], trees, self.data)
        return as_idata(groups)

    @property
    def seed(self) -> int | None:
        """The seed that repeats this fit."""
        return self.provenance.seed

    @property
    def priors(self) -> Priors | None:
        """The priors that were used; None for a model of your own."""
        return self.provenance.priors

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the packages that made the fit."""
        return dict(self.provenance.versions)

    @property
    def notes(self) -> tuple[str, ...]:
        """Choices that the fit made by itself, such as the number of phases."""
        return self.provenance.notes

    @property
    def candidates(self) -> pd.DataFrame | None:
        """What ``life_cycle="auto"`` compared, a row each; None if the life cycle was named.

        Columns chosen, status, held_out, difference, se and remark.
        """
        group = self.groups.get("candidates")
        return None if group is None else group.to_dataframe()

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        from mbt_bayes.results.diagnostics import diagnose

        if self._whole is not None:
            return self._whole._diagnostics
        trees = self.life_cycle.trees(self.groups["posterior"], self.data)
        flags = self.groups.get("sample_stats", xr.Dataset()).get("diverging", False)
        return diagnose(trees, self.data, np.asarray(flags, bool), self.modes)

    def diagnostics(self) -> Diagnostics:
        """R-hat and ESS on the curves and R0, the divergences, and the modes found."""
        return self._diagnostics

    @property
    def converged(self) -> bool:
        """Whether the diagnostics pass. Whether the model suits the data is for ``check``."""
        return self._diagnostics.converged

    def check(self, *, seed: int = 0) -> Check:
        """Compare the data with data sets drawn from the posterior, and flag what does not fit."""
        whole = self._whole or self
        return whole._check if seed == 0 else whole._checked(seed)

    def _checked(self, seed: int) -> Check:
        return check_fit(self.trees, self.data, self.life_cycle, seed)

    @cached_property
    def _check(self) -> Check:
        return self._checked(seed=0)

    def predictive(self, *, seed: int = 0, draws: int | None = None) -> Any:
        """Replicates of the data, for ArviZ's predictive plots and LOO-PIT.

        Parameters
        ----------
        seed
            Makes the replicates repeatable.
        draws
            How many posterior draws to use, evenly spaced. By default 1,000, and fewer for over
            10,000 lives.

        Returns
        -------
        idata
            The groups ``posterior``, ``posterior_predictive``, ``observed_data`` and, for lives,
            ``log_likelihood``. Each life has its ``last_age`` known alive, its counted
            ``offspring``, and its ``sightings``, as far as the data record them. A table has
            ``mortality`` and ``fertility`` by age.
        """
        from mbt_bayes.results.predictive import predictive_idata

        return predictive_idata(self.groups["posterior"], self.life_cycle, self.data, seed, draws)

    def loo(self) -> Loo:
        """The expected log-probability of a new life, by PSIS-LOO; higher is better."""
        from mbt_bayes.results.loo import leave_one_out

        if not isinstance(self.data, LifeVectors):
            raise DataError("loo needs life vectors. For a table, use select_phases.")
        draws = self.groups["posterior"][["mortality"]]
        return leave_one_out((self._whole or self).trees, self.data, draws, self.life_cycle)

    def numbers(self, level: float = 0.95) -> pd.DataFrame:
        """For a fit with counts, the true number in each year: estimate, lower, upper, observed."""
        return numbers.numbers_table(self, level)

    def plot_numbers(self, level: float = 0.95, *, ax: Any = None) -> Any:
        """The estimated numbers over the counts. Returns the axes."""
        from mbt_bayes.plots.years import draw_numbers

        table, doubts = self.numbers(level), [caveat.label for caveat in self.fitting_failures()]
        assert self.counts is not None
        return draw_numbers(table, level, self.counts.who, doubts, ax)

    def population_growth(self, level: float = 0.95) -> pd.DataFrame:
        """For a fit with counts, the growth rate r without immigration and with it.

        The row "realised" is that of the estimated numbers, from first to last. The columns are
        estimate, lower, upper and probability_positive. ``attrs["role"]`` is "source" or "sink" if
        the sign of growth without immigration has a probability of 0.95, and else "undecided".
        """
        return numbers.growth_table(self, level)

    def contributions(self, level: float = 0.95) -> pd.DataFrame:
        """For a fit with counts, each vital rate's share of the variance in yearly growth.

        This is a transient life table response experiment. The estimates are posterior means, and
        sum to 1. Only rates that vary between years, as with ``years=True``, have a share.
        """
        return numbers.contributions_table(self, level)

    def with_tables(self, **tables: pd.DataFrame) -> Posterior:
        """The same fit with tables as further groups of ``idata``, which ``save`` then keeps."""
        groups = {name: xr.Dataset.from_dataframe(table) for name, table in tables.items()}
        result = replace(self, groups=self.groups | groups)
        vars(result)["_diagnostics"] = self.diagnostics()  # fills the cached property
        return result

    def with_notes(self, *notes: str) -> Posterior:
        """The same fit with further ``notes``."""
        record = replace(self.provenance, notes=(*self.notes, *notes))
        return replace(self, provenance=record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, data, caveats, priors, seed and versions to a netCDF file, atomically.

        Groups that you have added to ``idata`` are saved too, and so is what ``at`` was given.
        """
        from mbt_bayes.backend.graph.compat import groups_of

        groups = groups_of(self.idata)
        if "observed_data" in groups and groups["observed_data"].equals(_observed_data(self.data)):
            del groups["observed_data"]  # the file holds the data already
        if self.fixed_covariates:
            groups["posterior"] = self.groups["posterior"]
        saved = storage.Saved(
            groups,
            self.data,
            self.life_cycle,
            self.provenance,
            self.modes,
            (self._whole or self).caveats,
            dict(self.fixed_covariates),
            self.inputs.sources,
        )
        verdict = {"converged": int(self.converged), "diagnosis": repr(self.diagnostics())}
        storage.write(path, saved, verdict)

    @property
    def inputs(self) -> FitInputs:
        record = self.provenance
        return FitInputs(
            self.data,
            record.priors,
            record.weighting,
            record.known,
            self.counts,
            self.broods,
            self.monitoring,
        )

    def _convergence_caveats(self) -> tuple[Caveat, ...]:
        if self.converged:
            return ()
        return (Caveat(repr(self.diagnostics()), "NOT CONVERGED", severe=True, kind="convergence"),)

    def _own_caveats(self) -> tuple[Caveat, ...]:
        return self._convergence_caveats() + self.check().flags

    def fitting_failures(self) -> tuple[Caveat, ...]:
        return tuple(caveat for caveat in self.caveats if caveat.kind == "convergence")

    def _details(self) -> str:
        return f"{len(self.trees):,} draws"


def _observed_data(data: Data) -> xr.Dataset:
    """Life vectors as rows, padded with -3; or a table's rates."""
    if isinstance(data, LifeVectors):
        coords = {"lives_id": life_labels(data), "class_start": data.edges}
        return xr.Dataset({"lives": (tuple(coords), as_matrix(data))}, coords)
    rates = {name: ("age", getattr(data, name)) for name in ("mortality", "fertility")}
    return xr.Dataset(rates, {"age": data.ages})


def load(path: str | os.PathLike[str]) -> Posterior:
    """Open a fit written by :meth:`Posterior.save`, under either PyMC."""
    saved = storage.read(path)
    fit = Posterior.from_groups(
        saved.groups, saved.data, saved.life_cycle, saved.provenance, saved.modes, **saved.sources
    )
    if saved.caveats is not None:
        caveats = dict.fromkeys((*saved.life_cycle.reasons_to_refit(), *saved.caveats))
        vars(fit)["caveats"] = tuple(caveats)  # fills the cached property
    return fit.at(**saved.setting) if saved.setting else fit
