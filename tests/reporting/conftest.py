import warnings

import pytest

import mbt_bayes as mbt


@pytest.fixture(scope="session")
def fit_quietly():
    """A posterior, by default of birth pulse. The report is what shows its caveats."""

    def fit(data, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mbt.DataWarning)
            warnings.simplefilter("ignore", mbt.ConvergenceWarning)
            settings = {
                "life_cycle": "birth-pulse",
                "draws": 400,
                "seed": 1,
                "progress": False,
            } | options
            return mbt.fit(data, **settings)

    return fit


@pytest.fixture(scope="session")
def seasonal(fit_quietly):
    return fit_quietly(mbt.example("seasonal"))
