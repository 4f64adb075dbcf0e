"""An integrated population model of the hoopoes, beside JAGS; and its cost against the years."""

import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage

import numpy as np
import pandas as pd

from benchmarks.timing import QUIET, seconds_a_call
from mbt_bayes.backend.graph.compat import az
from mbt_bayes.birth_pulse.integrated.filter import adjoint, run_filter
from verification.common import available, path_of
from verification.counted import HOOPOES, published

TARGET = 3.0
CHAINS, BURN_IN, ITERATIONS = 4, 2000, 20_000
MONITORED = ("phi", "pd", "f", "omega", "sigma", "sd_phi", "sd_f", "sd_omega", "N")
# Sightings enter as m-arrays, which is the fastest way that JAGS has. Index 1 is the young.
JAGS_MODEL = """model {
  omega ~ dunif(0, 2); sd_omega ~ dunif(0, 2); sigma ~ dunif(0.5, 50)
  for (a in 1:2) {
    phi[a] ~ dunif(0, 1); pd[a] ~ dunif(0, 1); f[a] ~ dunif(0, 20)
    sd_phi[a] ~ dunif(0, 2); sd_f[a] ~ dunif(0, 2)
    for (t in 1:T) {
      log_f[a, t] ~ dnorm(log(f[a]), pow(sd_f[a], -2))
      young[a, t] ~ dpois(mothers[a, t] * exp(log_f[a, t]))
    }
    for (t in 1:(T - 1)) {
      logit_s[a, t] ~ dnorm(logit(phi[a]), pow(sd_phi[a], -2))
      s[a, t] <- ilogit(logit_s[a, t])
      unseen[a, t, t] <- s[a, t] * (1 - pd[a])
      cell[a, t, t] <- s[a, t] * pd[a]
      for (j in (t + 1):(T - 1)) {
        unseen[a, t, j] <- unseen[a, t, j - 1] * s[2, j] * (1 - pd[2])
        cell[a, t, j] <- unseen[a, t, j - 1] * s[2, j] * pd[2]
      }
      cell[a, t, T] <- 1 - sum(cell[a, t, t:(T - 1)])
      marray[a, t, t:T] ~ dmulti(cell[a, t, t:T], released[a, t])
    }
  }
  R[1] ~ dcat(flat); S[1] ~ dcat(flat); I[1] ~ dcat(flat)
  for (t in 1:(T - 1)) {
    log_om[t] ~ dnorm(log(omega), pow(sd_omega, -2))
    R[t + 1] ~ dpois(s[1, t] / 2 * ((R[t] + I[t]) * exp(log_f[1, t]) + S[t] * exp(log_f[2, t])))
    S[t + 1] ~ dbin(s[2, t], N[t])
    I[t + 1] ~ dpois(exp(log_om[t]) * N[t])
  }
  for (t in 1:T) {
    N[t] <- R[t] + S[t] + I[t]
    count[t] ~ dnorm(N[t], pow(sigma, -2))
  }
}"""


def jags_data() -> dict[str, np.ndarray]:
    sightings, table = (pd.read_csv(path_of(name)) for name in ("hoopoes", "hoopoes counts"))
    years = len(table)
    marray = np.zeros((2, years, years))
    for kind, row in zip(sightings.marked_as, sightings.iloc[:, 2:].to_numpy(), strict=True):
        seen = np.flatnonzero(row)
        for release, (year, again) in enumerate(zip(seen, [*seen[1:], years], strict=True)):
            marray[int(kind == "adult" or release > 0), year, again - 1] += 1
    return {
        "T": np.array(years),
        "marray": marray[:, :-1],
        "released": marray[:, :-1].sum(2),
        "mothers": table[["mothers_1", "mothers_2"]].to_numpy().T,
        "young": table[["fledglings_1", "fledglings_2"]].to_numpy().T,
        "count": table["count"].to_numpy(),
        "flat": np.ones(50),
    }


def in_r(arrays: dict[str, np.ndarray]) -> str:
    lines = []
    for name, array in arrays.items():
        values, shape = (", ".join(map(str, part)) for part in (array.ravel("F"), array.shape))
        shaped = f"structure(c({values}), .Dim = c({shape}))" if array.ndim > 1 else f"c({values})"
        lines.append(f"{name} <- {shaped}\n")
    return "".join(lines)


def least_ess(draws: list[np.ndarray]) -> float:
    """Over the columns of arrays (chain, draw, ...)."""
    columns = np.concatenate([part.reshape(*part.shape[:2], -1) for part in draws], axis=2)
    return min(float(az.ess(columns[..., k])) for k in range(columns.shape[2]))


def by_jags(folder: Path) -> tuple[float, float]:
    """Its least ESS, and its CPU seconds."""
    data = jags_data()
    third = np.maximum(data["count"] // 3, 1)
    starts = {"R": third, "S": third, "I": third, "omega": np.array(0.3), "f": np.full(2, 5.0)}
    starts |= {name: np.full(2, 0.3) for name in ("phi", "pd", "sd_phi", "sd_f")}
    script = ['model in "model"', 'data in "data"', f"compile, nchains({CHAINS})"]
    script += ['parameters in "starts"', "initialize", f"update {BURN_IN}"]
    script += [
        *(f"monitor {name}, thin(5)" for name in MONITORED),
        f"update {ITERATIONS}",
        "coda *",
    ]
    files = {"model": JAGS_MODEL, "data": in_r(data), "starts": in_r(starts)}
    for name, text in (files | {"script": "\n".join(script) + "\n"}).items():
        (folder / name).write_text(text)
    before = getrusage(RUSAGE_CHILDREN).ru_utime
    subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
    seconds = getrusage(RUSAGE_CHILDREN).ru_utime - before
    chains = [np.loadtxt(folder / f"CODAchain{k + 1}.txt")[:, 1] for k in range(CHAINS)]
    draws = np.reshape(chains, (CHAINS, -1, ITERATIONS // 5)).swapaxes(1, 2)
    return least_ess([draws]), seconds


def by_us() -> tuple[float, float]:
    """The same for a whole default fit, once its model has been compiled."""
    study = published("hoopoes")
    with warnings.catch_warnings(action="ignore"):  # the short fit only compiles
        study.fit(HOOPOES, draws=20, tune=20, max_draws=20, jobs=1, **QUIET)
    start = time.process_time()
    fit = study.fit(HOOPOES, jobs=1, **QUIET)
    seconds = time.process_time() - start
    posterior = fit.idata.posterior
    names = ("coefficient", "immigration", "count_error", "year_sd", "numbers")
    return least_ess([posterior[name].values for name in names]), seconds


def cost_by_years() -> pd.Series:
    """Microseconds a year, for the gradient of a filter over 24 states."""

    def call(years: int) -> object:
        targets = np.array([np.minimum(np.arange(1, 25), 23), [24] * 24, [0] * 24], np.int32)
        flows, pairs = np.full((3, years, 24), 0.5), np.zeros((1, 2), np.int32)
        arrays = flows, flows[:1] / 2, np.ones(years), np.full(years, 50.0), np.ones((2, 24))

        def gradient() -> object:
            bar, *states = run_filter(*arrays, targets, pairs)
            return adjoint(*arrays[:2], arrays[3], targets, pairs, *states, bar)

        return gradient

    seconds = seconds_a_call({years: call(years) for years in (10, 40, 160)}, rounds=5)
    return 1e6 * seconds / seconds.index


def measure() -> None:
    for years, cost in cost_by_years().items():
        print(f"The filter's gradient over {years:>3} years: {cost:.1f} microseconds a year")
    if not (available("hoopoes") and available("hoopoes counts")):
        return
    if shutil.which("jags") is None:
        print("Skipped the comparison: install JAGS.")
        return
    with tempfile.TemporaryDirectory() as folder:
        found = {"JAGS": by_jags(Path(folder)), "mbt_bayes": by_us()}
    for name, (ess, seconds) in found.items():
        print(
            f"{name:<10} least ESS {ess:6.0f} in {seconds:.0f} CPU s: {ess / seconds:.1f} a second"
        )
    ratio = np.divide(*found["mbt_bayes"]) / np.divide(*found["JAGS"])
    print(f"Ratio {ratio:.1f} (target: at least {TARGET:g})")
