import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")

SOURCES = {
    "red_squirrel": "Dryad, doi:10.5061/dryad.n5q05",
    "song_sparrow": "Dryad, doi:10.5061/dryad.p7p1jb3",
    "killer_whale": "the noaa-nwfsc/srkw-status repository",
    "soay_sheep": "the St Kilda Soay Sheep Project",
    "recapture": "the R packages marked, IPMbook and BaSTA, and doi:10.1007/s10144-017-0598-x",
    "counts": "the R package IPMbook",
    "ridgways_hawk": "the repository The-Peregrine-Fund/Ridgways-Hawk-IPM",
    "pedigrees": "the R package purgeR",
    "viability": "runs of Vortex 10.5.4, by Lacy and Pollak",
    "wpp2019": "United Nations, World Population Prospects 2019",
    "hmd_hfd": "the Human Mortality and Human Fertility Databases",
}


@pytest.fixture(scope="session")
def real_data():
    """Find a published data file under MBT_BAYES_DATA, or skip the test."""

    def find(name):
        folder = os.environ.get("MBT_BAYES_DATA")
        if not folder or not (Path(folder) / name).exists():
            source = SOURCES[name.split("/")[0]]
            pytest.skip(f"set MBT_BAYES_DATA to a folder that holds {name} (from {source})")
        return Path(folder) / name

    return find
