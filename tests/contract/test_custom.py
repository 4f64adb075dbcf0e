"""A life cycle with fields, a plan and a caveat of its own, written from public names alone."""

import json
from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import mbt_bayes as mbt


@dataclass(frozen=True)
class Belief:
    successes: float
    failures: float


@dataclass(frozen=True)
class Yearly(mbt.LifeCycle):
    name = "yearly"
    beliefs: tuple[Belief, ...] = (Belief(2, 1), Belief(1, 2))
    females: int | None = None

    def settled(self, inputs: mbt.FitInputs, seed, jobs):
        return replace(self, females=np.int64(len(inputs.data))), ("The females were counted.",)

    def model(self, inputs):
        with pm.Model() as model:
            survives, breeds = (
                pm.Beta(name, belief.successes, belief.failures)
                for name, belief in zip(("survives", "breeds"), self.beliefs, strict=True)
            )
            count = pt.stack([1 - breeds, breeds])
            Pk, pk = (survives * count)[:, None, None], ((1 - survives) * count)[:, None]
            pm.Potential("lives", mbt.ForwardPass().of(inputs.data, Pk, pk, Pk.sum(0), pk.sum(0)))
        return model

    def sampling_plan(self, inputs, seed, jobs):
        return mbt.SamplingPlan(self.model(inputs), starts=[{"survives": 0.7, "breeds": 0.4}])

    def trees(self, draws, data):
        survives, breeds = (draws[name].values[..., None] for name in ("survives", "breeds"))
        return mbt.PulseTrees.from_probabilities(1 - survives, breeds)

    def caveats(self, trees, inputs):
        return (mbt.Caveat("Nobody ages in this model.", "no ageing", touches=["mortality"]),)


@dataclass(frozen=True)
class Elaborate(Yearly):
    name = "elaborate"
    by_age: dict[int, Belief] = field(default_factory=dict)
    pair: tuple[str, Belief | None] = ("none", None)
    sites: list[str] = field(default_factory=list)
    known: "mbt.KnownSurvival | None" = None
    weights: np.ndarray = field(default=None, compare=False)


def test_fields_come_back_from_a_record_with_their_types():
    cycle = Elaborate(
        by_age={2: Belief(3, 4)},
        pair=("north", Belief(5, 6)),
        sites=["north"],
        known=mbt.KnownSurvival(age=1, estimate=0.3, se=0.02),
        weights=np.eye(2),
    )
    again = mbt.LifeCycle.from_record(json.loads(json.dumps(cycle.to_record())))
    assert again == cycle
    assert again.weights.tolist() == [[1, 0], [0, 1]]


@pytest.mark.examples
def test_it_is_fitted_saved_and_loaded_whole(tmp_path):
    lives = mbt.PulseTrees.from_probabilities([0.3], [0.4]).simulate(150, 8, seed=1)
    with pytest.warns(mbt.DataWarning, match="Nobody ages"):
        fit = mbt.fit(lives, life_cycle=Yearly(), seed=1, draws=500, jobs=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    opened = mbt.load(tmp_path / "fit.nc")
    assert opened.life_cycle == Yearly(females=150)
    assert "no ageing" in [caveat.label for caveat in opened.caveats]
    assert opened.summary().equals(fit.summary())
    assert opened.predictive(draws=20).posterior_predictive["offspring"].shape == (4, 5, 150)
