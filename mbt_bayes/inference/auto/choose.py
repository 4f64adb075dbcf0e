"""The order in which candidates are tried, so that little is spent on one that cannot win."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from mbt_bayes.birth_flow.cycle import BirthFlow
from mbt_bayes.birth_flow.search.phases import choose_phases
from mbt_bayes.birth_pulse.cycle import BirthPulse
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError, FitError
from mbt_bayes.inference.auto import lives, tables, years
from mbt_bayes.inference.auto.candidates import (
    FLOW,
    PULSE,
    UNSCORED,
    YEARS,
    Candidate,
    Preference,
    ScoreDifference,
    Status,
    as_frame,
    verdict,
    winner,
)
from mbt_bayes.inference.auto.counts import fit_with_counts
from mbt_bayes.inference.auto.suits import timing_of_births, why_not_flow, why_not_pulse
from mbt_bayes.inference.bayes.settings import Settings
from mbt_bayes.results.posterior import Posterior

FitCycle = Callable[[LifeCycle, FitInputs], Posterior]

# Years are kept on a small gain, whatever its error: to leave out real ones understates every risk.
_YEARS_GAIN = 2.0
_FEWEST_YEARS = 3
_LEVEL = ScoreDifference(0.0, 0.0)  # plain birth pulse against itself


def fit_auto(inputs: FitInputs, settings: Settings, seed: int, fit_cycle: FitCycle) -> Posterior:
    """The chosen posterior, with the reasons in its ``notes`` and its ``candidates``."""
    if inputs.counts is not None or inputs.broods is not None:
        fit, reasons = fit_with_counts(inputs, fit_cycle)
        chosen = f'life_cycle="auto" chose {fit.life_cycle.describe()}.'
        flow = "Birth flow is ruled out, as it takes no counts or broods."
        return _with_notes(fit, [chosen, flow, *reasons], settings)
    comparison = _Comparison(inputs, settings, seed, fit_cycle, timing_of_births(inputs.data))
    if reason := why_not_pulse(inputs):
        comparison.enter(PULSE, "ruled out", f"Birth pulse is ruled out, as {reason}.")
        return comparison.best_of(FLOW)
    if reason := why_not_flow(inputs.data):
        comparison.enter(FLOW, "ruled out", f"Birth flow is ruled out, as {reason}.")
    if isinstance(inputs.data, LifeVectors):
        return comparison.on_lives(inputs.data)
    return comparison.on_table(inputs.data)


@dataclass
class _Comparison:
    """The candidates so far, and the posteriors of those that have been sampled."""

    inputs: FitInputs
    settings: Settings
    seed: int
    fit_cycle: FitCycle
    timing: Preference | None
    candidates: dict[str, Candidate] = field(default_factory=dict)
    fits: dict[str, Posterior] = field(default_factory=dict)
    errors: list[Exception] = field(default_factory=list)

    def on_lives(self, data: LifeVectors) -> Posterior:
        """Birth pulse is sampled first, as it is quick, and the others are measured against it."""
        if (pulse := self.sample(PULSE)) is None:
            return self.best_of(FLOW)
        gain = self._gain_from_years(data, pulse)
        order = [YEARS, PULSE] if gain else [PULSE]
        if FLOW not in self.candidates and self._flow_wins(data, pulse, gain):
            order = [FLOW]
        return self.best_of(*order)

    def on_table(self, rates: GlobalRates) -> Posterior:
        """Both are scored from their peaks, and only the winner is sampled."""
        if FLOW in self.candidates:
            return self.best_of(PULSE)
        if len(tables.inner_classes(rates)) < tables.FEWEST_HELD_OUT:
            remark = (
                "The table has too few classes to leave any out, so birth flow is not tried. Birth "
                "pulse can follow each class."
            )
            self.enter(FLOW, "ruled out", remark)
            return self.best_of(PULSE)
        self.settings.say("Predicting each class of the table from the others.")
        scores = {}
        for name in (PULSE, FLOW):
            try:
                scores[name] = tables.held_out_scores(self.inputs, self._peak_finder(name))
            except (DataError, FitError) as error:
                self._fail(name, error)
        if len(scores) < 2:
            return self.best_of(*scores)
        lead = ScoreDifference.of(scores[FLOW] - scores[PULSE])
        self.enter(PULSE, "screened", "", "classes", _LEVEL)
        preference = self.timing or Preference(PULSE, "it dates births as a life table does")
        self.enter(FLOW, "screened", verdict(lead, preference, "classes"), "classes", lead)
        return self.best_of(winner(lead, preference), PULSE, FLOW)

    def _peak_finder(self, name: str) -> Callable[[FitInputs], Trees]:
        jobs = self.settings.jobs
        if name == PULSE:
            cycle = BirthPulse().settled(self.inputs, self.seed, jobs)[0]
            return partial(tables.model_peak, cycle)
        phases = choose_phases(self.inputs.data, self.seed, jobs)[0]
        return partial(tables.flow_peak, phases, self.seed, jobs)

    def _gain_from_years(self, data: LifeVectors, pulse: Posterior) -> float:
        """What years add to the score of birth pulse; 0 if they are not supported."""
        if data.birth_years is None:
            return 0.0
        try:
            cycle = BirthPulse(years=True).settled(self.inputs, self.seed, self.settings.jobs)[0]
        except DataError as error:
            self.enter(YEARS, "ruled out", f"Good and bad years could not be tried. {error}")
            return 0.0
        if (count := len(cycle.specification.years)) < _FEWEST_YEARS:
            self.enter(YEARS, "ruled out", f"{count} years are too few to show how years vary.")
            return 0.0
        self.settings.say("Predicting each year from the others.")
        traced = years.traced_likelihood(cycle, pulse.groups["posterior"], data)
        lead = ScoreDifference.of(years.gains_by_year(traced))
        supported = lead.difference > _YEARS_GAIN
        remark = (
            f"Good and bad years are {'' if supported else 'not '}supported: with them, birth "
            f"pulse predicts each of the {count} years from the others "
            f"{'better' if lead.difference > 0 else 'worse'}, by {lead} in all."
        )
        if 0 < lead.difference <= _YEARS_GAIN:
            remark += f" It takes more than {_YEARS_GAIN:g}."
        self.enter(YEARS, "screened", remark, "years", lead)
        return lead.difference if supported else 0.0

    def _flow_wins(self, data: LifeVectors, pulse: Posterior, gain: float) -> bool:
        """Birth flow has no years, so it must also make up what they ``gain``."""
        self.settings.say("Comparing birth flow with birth pulse.")
        scores, doubt = lives.held_out_scores(pulse)
        self.enter(PULSE, _status(pulse), doubt, "lives", _LEVEL)
        rival, preference = scores + gain / len(scores), self.timing
        if gain:
            preference = Preference(PULSE, "only it can carry good and bad years")
        counted = " That counts the gain from years." if gain else ""

        def for_itself(lead: ScoreDifference) -> ScoreDifference:
            return ScoreDifference(lead.difference + gain, lead.se)

        hope = preference if pulse.converged else Preference(FLOW, "it may converge")
        try:
            quick = lives.screen_flow(data, rival, hope, self.seed, self.settings.jobs)
        except (DataError, FitError) as error:
            self._fail(FLOW, error)
            return False
        if not quick.could_win:
            remark = _why_not_sampled(quick, preference) + counted
            self.enter(FLOW, "screened", remark, "lives", for_itself(quick.lead))
            return False
        if (flow := self.sample(FLOW)) is None:
            return False
        scores, doubt = lives.held_out_scores(flow)
        lead = ScoreDifference.of(scores - rival)
        if flow.converged != pulse.converged:
            preference = Preference(FLOW if flow.converged else PULSE, "only it converged")
        remark = f"{verdict(lead, preference, 'lives')}{counted} {doubt}".strip()
        self.enter(FLOW, _status(flow), remark, "lives", for_itself(lead))
        return winner(lead, preference) == FLOW

    def enter(
        self,
        name: str,
        status: Status,
        remark: str,
        held_out: str = "",
        lead: ScoreDifference = UNSCORED,
    ) -> None:
        self.candidates[name] = Candidate(name, status, remark, held_out, lead)

    def _fail(self, name: str, error: Exception) -> None:
        self.errors.append(error)
        self._update(name, "failed", f"{name.capitalize()} could not be fitted. {error}")

    def _update(self, name: str, status: Status, remark: str = "") -> None:
        known = self.candidates.get(name, Candidate(name, status))
        remark = f"{known.remark} {remark}".strip()
        self.candidates[name] = replace(known, status=status, remark=remark)

    def _cycle(self, name: str) -> LifeCycle:
        if name == FLOW:
            return BirthFlow()
        spread = self.timing is not None and self.timing.name == FLOW
        return BirthPulse(births="spread" if spread else "start", years=name == YEARS)

    def sample(self, name: str) -> Posterior | None:
        """A candidate's posterior; None if it is ruled out, or if it fails, which is recorded."""
        if name in self.candidates and self.candidates[name].status == "ruled out":
            return None
        if name in self.fits:
            return self.fits[name]
        self.settings.say(f"Fitting {name}.")
        try:
            self.fits[name] = self.fit_cycle(self._cycle(name), self.inputs)
        except (DataError, FitError) as error:
            self._fail(name, error)
            return None
        self._update(name, _status(self.fits[name]))
        return self.fits[name]

    def best_of(self, *names: str) -> Posterior:
        """The first of these that can be sampled, with the record. If none can, the first error."""
        for name in dict.fromkeys(names):
            if (fit := self.sample(name)) is not None:
                return self._with_record(name, fit)
        raise self.errors[0]

    def _with_record(self, chosen: str, fit: Posterior) -> Posterior:
        candidates = [self.candidates[n] for n in (PULSE, FLOW, YEARS) if n in self.candidates]
        notes = [f'life_cycle="auto" chose {chosen}.']
        notes += [candidate.remark for candidate in candidates if candidate.remark]
        notes += [
            f"{candidate.name.capitalize()} did not converge, so its score is rough."
            for candidate in candidates
            if candidate.status == "not converged" and candidate.held_out == "lives"
        ]
        if chosen != FLOW and fit.trees.births == "spread":
            assert self.timing is not None
            notes.append(f"Births are taken as spread through the class, as {self.timing.reason}.")
        data = self.inputs.data
        if chosen != FLOW and isinstance(data, LifeVectors) and data.covariate_names:
            names = ", ".join(data.covariate_names)
            notes.append(f"It did not try the covariates ({names}). Name them in a formula.")
        fit = fit.with_tables(candidates=as_frame(candidates, chosen))
        return _with_notes(fit, notes, self.settings)


def _with_notes(fit: Posterior, notes: list[str], settings: Settings) -> Posterior:
    for note in notes:
        settings.say(note)
    result = replace(fit, provenance=replace(fit.provenance, notes=(*notes, *fit.notes)))
    vars(result)["_diagnostics"] = fit.diagnostics()  # fills the cached property
    return result


def _status(fit: Posterior) -> Status:
    return "sampled" if fit.converged else "not converged"


def _why_not_sampled(quick: lives.Screened, preference: Preference | None) -> str:
    side = "ahead" if quick.lead.difference > 0 else "behind"
    text = (
        f"Birth flow was not sampled. With up to {quick.phases} phases it is {side} by "
        f"{quick.lead}, although only birth pulse was scored on held-out lives."
    )
    if side == "behind":
        return text
    assert preference is not None
    return f"{text} That is at best a tie, which birth pulse takes, as {preference.reason}."
