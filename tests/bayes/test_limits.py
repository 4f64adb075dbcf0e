"""Fits that are stopped, too large, too long, or of data that birth flow cannot use."""

import signal
import subprocess
import sys
import threading
import time
import timeit
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np
import nutpie
import pytest

import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.notice import announcing_compilation
from mbt_bayes.inference.bayes import costs
from mbt_bayes.inference.bayes.settings import Settings

QUIET = {"seed": 1, "progress": False}
FEW = mbt.MBT([], [0.8], [0.5]).simulate(12, 6, seed=3)
pytestmark = pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")  # so few lives
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc and limits")


def nutpie_threads():
    names = []
    for task in Path("/proc/self/task").iterdir():
        with suppress(OSError):  # it has just ended
            names.append((task / "comm").read_text())
    return [name for name in names if name.startswith("nutpie")]


@on_linux
def test_ctrl_c_stops_every_chain_and_the_next_fit_is_as_before(monkeypatch):
    before = mbt.fit(FEW, 1, **QUIET).trees.lam
    launch, sampling, running = nutpie.sample, threading.Event(), []

    def endless(model, **options):
        if options["draws"] == 1001:  # not a scout
            options["tune"] = 5_000_000
            sampling.set()
        return launch(model, **options)

    def press():
        if sampling.wait(120):
            time.sleep(0.3)
            running.extend(nutpie_threads())
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr(nutpie, "sample", endless)
        threading.Thread(target=press, daemon=True).start()
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job may ignore it
        with pytest.raises(KeyboardInterrupt) as kept:  # with its frames, as a notebook keeps it
            mbt.fit(FEW, 1, draws=1001, jobs=2, **QUIET)
        signal.signal(signal.SIGINT, handler)
    np.testing.assert_array_equal(mbt.fit(FEW, 1, **QUIET).trees.lam, before)
    assert running
    assert not nutpie_threads(), kept


@on_linux
@pytest.mark.examples
def test_a_million_draws_under_a_cap_of_4_gb_are_refused_in_words(tmp_path):
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2); "
        "from mbt_bayes.cli.main import main; main()"
    )
    arguments = ["fit", "example1", "--phases=2", "--draws=1000000", f"--out={tmp_path / 'out'}"]
    run = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert run.returncode == 2, run.stderr
    assert "GB of memory" in run.stderr
    assert "Searching" not in run.stderr


def test_draws_that_cannot_be_held_are_refused_and_further_draws_stop_at_what_can(monkeypatch):
    monkeypatch.setattr(costs, "memory_limit", lambda: 4e9)
    with pytest.raises(mbt.DataError, match=r"1,000,000 draws.*4 GB can be had. Lower draws"):
        mbt.fit(FEW, 1, draws=10**6, **QUIET)
    asked = Settings.checked(1000, 300, 4, 10**9, "nutpie", 1, False)
    allowed = costs.within_memory(asked, parameters=1000).max_draws
    assert 1000 < allowed < 4e9 / (4 * 1000 * 8)  # the draws alone, as doubles


@pytest.mark.parametrize(("seconds", "said"), [(0.01, "7 minutes"), (1e-5, None)])
def test_a_long_fit_says_how_long_before_it_searches(monkeypatch, capsys, seconds, said):
    def stop(*_):
        raise KeyboardInterrupt

    # The search and 5,200 steps need some 43,000 gradients.
    monkeypatch.setattr(timeit, "repeat", lambda *_, **__: [seconds])  # of one gradient
    monkeypatch.setattr(mbt.BirthFlow, "sampling_plan", stop)
    with pytest.raises(KeyboardInterrupt):
        mbt.fit(FEW, 60, seed=1, jobs=1)
    messages = capsys.readouterr().err
    assert f"60 phases will take at least {said}" in messages if said else "take" not in messages


@pytest.mark.parametrize("life_cycle", ["birth-flow", "birth-pulse"])
def test_lives_that_say_nothing_are_refused(life_cycle):
    with pytest.raises(mbt.DataError, match="30 lives hold nothing to fit"):
        mbt.fit(mbt.LifeVectors([[-2]] * 30), life_cycle=life_cycle, **QUIET)


def test_a_fit_inside_a_model_adds_nothing_to_it():
    with pm.Model() as model:
        pm.Normal("z")
        mbt.fit(FEW, 1, **QUIET)
    assert list(model.named_vars) == ["z"]
    assert not model.coords


def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def double(x):
        return 2 * x

    for expected in (1, 0):  # the second time, it is found on disk
        said = []
        with announcing_compilation(said.append):
            function = numba.njit(double, cache=True)
            assert function(1) == function(1.0) == 2
        assert len(said) == expected


WAYS = {
    "fit": lambda data: mbt.fit(data, **QUIET),
    "build_model": lambda data: mbt.build_model(data, 2),
    "fit_mle": lambda data: mbt.fit_mle(data, 2, **QUIET),
    "fit_map": lambda data: mbt.fit_map(data, 2, **QUIET),
    "fit_least_squares": lambda data: mbt.fit_least_squares(data, 2, **QUIET),
    "bootstrap": lambda data: mbt.bootstrap(data, 2, **QUIET),
    "select_phases": lambda data: mbt.select_phases(data, **QUIET),
    "ForwardPass": lambda data: mbt.ForwardPass().of(data, *mbt.IntervalKernels(2)([], [1], [1])),
    "LifeVectorLikelihood": lambda data: mbt.LifeVectorLikelihood(
        "lives", gamma=[], lam=[1], mu=[1], observed=data
    ),
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
@pytest.mark.parametrize("cause", ["sightings", "age at entry is unknown"])
def test_birth_flow_refuses_sightings_and_unknown_ages_and_names_birth_pulse(way, cause, tmp_path):
    path = tmp_path / "lives.csv"
    if cause == "sightings":
        path.write_text("ch\n1101\n1010\n0110\n1000\n")
        data = mbt.read_life_vectors(path, layout="sightings", entry_age=1)
    else:
        path.write_text("id,age,young,fate\nA,0,0,alive\nA,1,1,died\nB,2+,3,alive\nB,3+,1,died\n")
        data = mbt.read_life_vectors(path, entry_age="age")
    with pytest.raises(mbt.DataError, match=f"cannot use .*{cause}.*birth-pulse"):
        way(data)


@pytest.mark.parametrize("option", [{"years": True}, {"mortality": "site"}, {"density": "n"}])
def test_birth_flow_sends_the_options_of_birth_pulse_there(option):
    with pytest.raises(mbt.DataError, match=rf"BirthPulse\({next(iter(option))}=.*recipes"):
        mbt.BirthFlow(2, **option)
