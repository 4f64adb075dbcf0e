from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import az

SAVED = Path(__file__).with_name("saved")
TREE = mbt.MBT([0.5], [0.2, 1.5], [0.3, 0.4])
DATA = {
    "lives": mbt.LifeVectors(
        [[2, 0, -1], [-2, 1, -2], [0, 3]],
        width=[1, 2, 4],
        entry=[0, 1, 0],
        ids=["007", "7", "Žofie"],
        daughter_share=0.5,
        time_unit="months",
        label="simulated",
    ),
    "table": mbt.GlobalRates(
        [0, 1, 5],
        width=[1, 4, np.inf],
        death_rate=[0.2, np.nan, 0.5],
        birth_rate=[0, 0.4, 0.1],
        at_risk=[90, 40, 9],
        sex_ratio=1.05,
    ),
}


def test_a_saved_fit_opens_whole(example_fit, tmp_path):
    example_fit.save(tmp_path / "fit.nc")
    again = mbt.load(tmp_path / "fit.nc")
    assert (again.data, again.priors, again.seed) == (example_fit.data, mbt.Priors(), 1)
    assert again.versions["numpy"] == np.__version__
    assert repr(again.diagnostics()) == repr(example_fit.diagnostics())
    pd.testing.assert_frame_equal(again.bands(), example_fit.bands())
    pd.testing.assert_frame_equal(again.diagnostics().modes, example_fit.diagnostics().modes)
    plain = az.from_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    np.testing.assert_array_equal(plain.posterior["lam"], example_fit.idata.posterior["lam"])


@pytest.mark.parametrize("kind", DATA)
def test_every_field_of_the_data_is_kept(idata_around, tmp_path, kind):
    mbt.Posterior.from_idata(idata_around(TREE), DATA[kind]).save(tmp_path / "fit.nc")
    again = mbt.load(tmp_path / "fit.nc").data
    assert again == DATA[kind]
    assert (again.label, again.notes) == (DATA[kind].label, DATA[kind].notes)
    pd.testing.assert_frame_equal(again.to_frame(), DATA[kind].to_frame())


@pytest.mark.parametrize("name", ["format1_lives_pymc5", "format1_table_pymc6"])
def test_files_of_every_format_and_stack_go_on_opening(name):
    """These files are never rewritten. They are short fits of DATA."""
    fit = mbt.load(SAVED / f"{name}.nc")
    assert fit.data == DATA[name.split("_")[1]]
    assert (fit.seed, fit.priors, fit.converged) == (7, mbt.Priors(lam=[0.5, 1]), False)
    stored = fit.idata.posterior["net_reproduction"].values.ravel()
    np.testing.assert_allclose(fit.trees.net_reproduction(), stored, rtol=1e-9)


@pytest.mark.parametrize("path", sorted(SAVED.glob("format[23]_*.nc")), ids=lambda path: path.stem)
def test_files_of_formats_2_and_3_go_on_opening_under_either_stack(path):
    """They were written by tools/save_fits.py."""
    fit, (_, cycle, stack) = mbt.load(path), path.stem.split("_")
    assert (fit.life_cycle.name, fit.versions["pymc"][0]) == (f"birth-{cycle}", stack[-1])
    assert (len(fit.data), fit.data.birth_years[-1], fit.seed) == (60, 2006, 7)
    assert list(fit.data.covariates["site"][:2]) == ["north", "Žleb"]
    assert fit.caveats[0].label == "NOT CONVERGED"
    stored = fit.idata.posterior["net_reproduction"].values.ravel()
    np.testing.assert_allclose(fit.trees.net_reproduction(), stored, rtol=1e-9)
    assert ("site" in fit.trees.covariate_values) == (cycle == "pulse")


def test_caveats_are_saved_and_warn_again_after_loading(idata_around, tmp_path, monkeypatch):
    with pytest.warns(mbt.DataWarning, match="only 3 females"):
        fit = mbt.Posterior.from_idata(idata_around(TREE), DATA["lives"])
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("mbt_bayes.results.posterior.check_fit", None)  # they are not sought again
    again = mbt.load(tmp_path / "fit.nc")
    assert [(c, vars(c)) for c in again.caveats] == [(c, vars(c)) for c in fit.caveats]
    with pytest.warns(mbt.DataWarning, match="only 3 females"):
        again.summary()


def test_a_file_of_format_1_has_its_caveats_worked_out_and_is_saved_whole_again(tmp_path):
    fit = mbt.load(SAVED / "format1_lives_pymc5.nc")
    assert [caveat.label for caveat in fit.caveats[:2]] == ["NOT CONVERGED", "only 3 females"]
    fit.save(tmp_path / "fit.nc")
    again = mbt.load(tmp_path / "fit.nc")
    for name in ("caveats", "data", "life_cycle", "notes", "priors", "seed", "versions"):
        assert getattr(again, name) == getattr(fit, name)
    pd.testing.assert_frame_equal(again.diagnostics().modes, fit.diagnostics().modes)


def test_a_failure_to_converge_is_in_the_file(idata_around, tmp_path):
    with pytest.warns(mbt.ConvergenceWarning):
        fit = mbt.Posterior.from_idata(idata_around(TREE, diverging=0.1), DATA["lives"])
    fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file.attrs["converged"] == 0
    assert not mbt.load(tmp_path / "fit.nc").converged


def test_an_interrupted_save_leaves_the_earlier_file(example_fit, tmp_path, monkeypatch):
    def interrupted(self, path, **_):
        path.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_bytes(b"earlier")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        example_fit.save(tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_damaged_foreign_and_newer_files_get_a_clear_error(tmp_path):
    whole, path = (SAVED / "format1_lives_pymc5.nc").read_bytes(), tmp_path / "fit.nc"
    with pytest.raises(mbt.DataError, match="no file"):
        mbt.load(path)
    for content in (b"", b"id,age\n", whole[: len(whole) // 2], whole[:-10]):
        path.write_bytes(content)
        with pytest.raises(mbt.DataError, match="damaged or cut short"):
            mbt.load(path)
    for attributes, cause in [({}, "from_idata"), ({"mbt_bayes_format": 99}, "Upgrade")]:
        xr.Dataset({"x": ("i", [1.0])}, attrs=attributes).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(mbt.DataError, match=cause):
            mbt.load(path)
