"""A later process takes a model's compiled graph from the disk, and gets the very same numbers."""

import os
import subprocess
import sys

import numpy as np
import pytensor.tensor as pt
import pytest

from mbt_bayes.backend.graph import cache as kept
from mbt_bayes.backend.graph import compiling
from mbt_bayes.backend.graph.compat import PortableOp, pm
from mbt_bayes.backend.graph.target import Target

# Prints whether anything was compiled, and a gradient to its last bit.
SCRIPT = """
import numpy as np, mbt_bayes as mbt
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.backend.graph.target import Target
from mbt_bayes.backend.notice import announcing_compilation

evidence, said = FitInputs(mbt.example("seasonal")), []
with announcing_compilation(said.append):
    target = Target.of(mbt.BirthPulse().settled(evidence, 1, 1)[0].model(evidence))
    points = np.random.default_rng(0).normal(target.coordinates.initial, 0.1, (20, target.size))
    gradients = target.evaluate(points)[1]
print(bool(said), gradients.tobytes().hex())
"""


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """A list that grows whenever a graph is compiled afresh. The disk cache starts empty."""
    found, compile_afresh = [], compiling._compile
    monkeypatch.setattr(kept, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(compiling, "_compile", lambda *a: found.append(a) or compile_afresh(*a))
    monkeypatch.setattr(compiling, "_compiled", {})
    return found


def slope_in_a_new_process(mean, transform=lambda x: x):
    compiling._compiled.clear()
    with pm.Model() as model:
        pm.Potential("term", -((transform(pm.Flat("x")) - mean) ** 2) / 2)
    return Target.of(model).evaluate([0.0])[1].item()


def test_a_graph_is_kept_for_its_own_form_alone(compilations):
    assert [slope_in_a_new_process(mean) for mean in (2.0, 2.0, 3.0)] == [2.0, 2.0, 3.0]
    assert len(compilations) == 2


def test_forms_with_one_file_name_are_told_apart(compilations, monkeypatch):
    monkeypatch.setattr(kept, "digest", lambda *_: "one")
    assert [slope_in_a_new_process(mean) for mean in (2.0, 3.0)] == [2.0, 3.0]


class Copy(PortableOp):
    """A user's Op, with a gradient that they go on to edit."""

    __props__, factor = (), 1.0
    itypes = otypes = (pt.dscalar,)

    def perform(self, node, inputs, storage):
        storage[0][0] = np.array(inputs[0])

    def output_shapes(self, node, shapes):
        return shapes

    def pullback(self, inputs, outputs, cotangents):
        return [Copy.factor * cotangents[0]]


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_a_graph_with_a_users_op_is_not_kept(compilations, monkeypatch):
    assert slope_in_a_new_process(2.0, Copy()) == 2.0
    monkeypatch.setattr(Copy, "factor", 5.0)
    assert slope_in_a_new_process(2.0, Copy()) == 10.0


@pytest.mark.examples
def test_birth_pulse_is_compiled_once_and_rounds_alike_afterwards(tmp_path):
    flags = f"{os.environ.get('PYTENSOR_FLAGS', '')},base_compiledir={tmp_path}".lstrip(",")
    options = {"env": os.environ | {"PYTENSOR_FLAGS": flags}, "text": True}
    runs = [subprocess.check_output([sys.executable, "-c", SCRIPT], **options) for _ in range(3)]
    compiled, gradients = zip(*(run.split() for run in runs), strict=True)
    assert compiled == ("True", "False", "False")
    assert len(set(gradients)) == 1
