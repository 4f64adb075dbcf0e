"""The ``fit.nc`` file: plain netCDF, with no pickle.

Format 3. The root has the attributes ``mbt_bayes_format``, ``converged`` (0 or 1) and
``diagnosis``, and as JSON ``life_cycle``, ``provenance``, ``caveats`` and ``setting`` (what
``at`` was given). ArviZ's groups sit beside ``mbt_data``, which holds the data, and ``mbt_modes``.
Further data, if any, are ``mbt_counts``, ``mbt_broods`` and ``mbt_monitoring``; format 2 has none.
Format 1 is always birth flow, and has no ``life_cycle``, ``caveats`` or ``setting``.

A change of format must raise ``FORMAT`` and go on reading every earlier one.
"""

import io
import json
import os
from dataclasses import asdict, dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mbt_bayes import __version__
from mbt_bayes.birth_flow.search.priors import Priors
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.known import KnownSurvival
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.pseudo_likelihood import Weighting
from mbt_bayes.core.tables import Data
from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counts
from mbt_bayes.data.saved import from_dataset, to_dataset
from mbt_bayes.errors import DataError
from mbt_bayes.io.writing import staged_folder
from mbt_bayes.life_cycles import BirthFlow

FORMAT = 3
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
Groups = dict[str, xr.Dataset]


def package_versions() -> dict[str, str]:
    """The versions of the packages that decide a fit's numbers."""
    return {"mbt_bayes": __version__} | {name: version(name) for name in _PACKAGES}


@dataclass(frozen=True)
class Provenance:
    """How a posterior was made. For a model of the user's own, only the versions are known."""

    seed: int | None = None
    priors: Priors | None = None
    weighting: Weighting | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=package_versions)
    notes: tuple[str, ...] = ()
    known: tuple[KnownSurvival, ...] = ()


class Saved(NamedTuple):
    """What a file holds."""

    groups: Groups
    data: Data
    life_cycle: LifeCycle
    provenance: Provenance
    modes: pd.DataFrame | None
    caveats: tuple[Caveat, ...] | None  # None in a file that has no record of them
    setting: dict[str, Any]
    sources: dict[str, Any]  # counts, broods and monitoring, as far as the fit has them


def _rows_dataset(source: Counts | Broods) -> xr.Dataset:
    """Its arrays as variables, and its other fields as JSON."""
    values = asdict(source)
    rows = {name: ("row", part) for name, part in values.items() if isinstance(part, np.ndarray)}
    others = {name: part for name, part in values.items() if name not in rows}
    return xr.Dataset(rows, attrs={"fields": json.dumps(others)})


def _from_rows(kind: type, group: xr.Dataset) -> Any:
    rows = {str(name): part.values for name, part in group.data_vars.items()}
    return kind(**rows, **json.loads(group.attrs["fields"]))


def _provenance_from(text: str) -> Provenance:
    record = json.loads(text)
    for name, kind in (("priors", Priors), ("weighting", Weighting)):
        record[name] = record[name] and kind(**record[name])
    known = tuple(KnownSurvival(**fact) for fact in record.get("known", ()))
    return Provenance(**record | {"notes": tuple(record["notes"]), "known": known})


def _storable(group: xr.Dataset) -> xr.Dataset:
    """Samplers leave attributes and objects that netCDF has no type for; they are kept as text."""
    group = group.drop_encoding()
    for name, variable in group.data_vars.items():
        if variable.dtype == object:
            group[name] = variable.astype(str)
    plain = (str, int, float, np.number)
    group.attrs = {
        k: v if isinstance(v, plain) and not isinstance(v, bool) else str(v)
        for k, v in group.attrs.items()
    }
    return group


def write(path: str | os.PathLike[str], fit: Saved, verdict: dict[str, Any]) -> None:
    """Write the file, which appears whole or not at all."""
    records = {
        "life_cycle": fit.life_cycle.to_record(),
        "provenance": asdict(fit.provenance),
        "caveats": None if fit.caveats is None else [c.to_record() for c in fit.caveats],
        "setting": {name: np.asarray(value).tolist() for name, value in fit.setting.items()},
    }
    attributes = {"mbt_bayes_format": FORMAT} | {k: json.dumps(v) for k, v in records.items()}
    contents = {"/": xr.Dataset(attrs=attributes | verdict), "mbt_data": to_dataset(fit.data)}
    contents |= {name: _storable(group) for name, group in fit.groups.items()}
    if fit.modes is not None:
        contents["mbt_modes"] = xr.Dataset.from_dataframe(fit.modes)
    for name, source in fit.sources.items():
        contents[f"mbt_{name}"] = (to_dataset if name == "monitoring" else _rows_dataset)(source)
    target = Path(path)
    with staged_folder(target.parent) as scratch:
        image = io.BytesIO()  # HDF5 crashes the interpreter if the disk fills while it writes
        xr.DataTree.from_dict(contents).to_netcdf(image, engine="h5netcdf")
        (scratch / target.name).write_bytes(image.getvalue())


def read(path: str | os.PathLike[str]) -> Saved:
    """Open a file of any format."""
    if not Path(path).is_file():
        raise DataError(f"There is no file {path}.")
    damaged = f"{path} is not a fit saved by mbt_bayes, or it is damaged or cut short"
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            found = tree.attrs.get("mbt_bayes_format")
            if found is None:
                raise DataError(
                    f"{path} is netCDF, but not a fit saved by mbt_bayes. For a model of your "
                    "own, use Posterior.from_idata."
                )
            if found > FORMAT:
                raise DataError(
                    f"{path} has format {found}, and this mbt_bayes reads formats up to {FORMAT}. "
                    "Upgrade mbt_bayes."
                )
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            provenance = _provenance_from(tree.attrs["provenance"])
            if found == 1:
                cycle: LifeCycle = BirthFlow(groups["posterior"].sizes["phase"])
            else:
                cycle = LifeCycle.from_record(json.loads(tree.attrs["life_cycle"]))
            records = json.loads(tree.attrs.get("caveats", "null"))
            caveats = None if records is None else tuple(map(Caveat.from_record, records))
            setting = json.loads(tree.attrs.get("setting", "{}"))
        modes = groups.pop("mbt_modes").to_dataframe() if "mbt_modes" in groups else None
        data = from_dataset(groups.pop("mbt_data"))
        readers = {
            "counts": partial(_from_rows, Counts),
            "broods": partial(_from_rows, Broods),
            "monitoring": from_dataset,
        }
        stored = (name for name in readers if f"mbt_{name}" in groups)
        sources = {name: readers[name](groups.pop(f"mbt_{name}")) for name in stored}  # type: ignore[operator]
    except DataError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(f"{damaged} ({error}).") from error
    if "posterior" not in groups:
        raise DataError(f"{damaged} (it holds no draws).")
    return Saved(groups, data, cycle, provenance, modes, caveats, setting, sources)
