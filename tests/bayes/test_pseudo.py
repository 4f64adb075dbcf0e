import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.birth_flow.search.density import table_terms
from mbt_bayes.core.pseudo_likelihood import table_noise

QUIET = {"seed": 1, "progress": False}
TREE = mbt.MBT([0.5], [0.2, 1.5], [0.3, 0.6])
AGES = np.arange(10.0)
Q, B = TREE.mortality(AGES), TREE.fertility(AGES)


def test_known_numbers_at_risk_give_binomial_and_poisson_errors():
    table = mbt.GlobalRates(AGES, mortality=Q, fertility=B, at_risk=np.full(10, 10_000))
    expected = np.sqrt(np.append(Q * (1 - Q), B) / 10_000)
    np.testing.assert_allclose(table_noise(table), expected, rtol=0.02)
    deviations = table_terms(table, 2, mbt.Weighting())[1]
    np.testing.assert_allclose(deviations[:20], expected, rtol=0.02)


def test_stated_errors_are_used_and_unknown_rates_are_skipped():
    gaps, errors = np.where(AGES == 3, np.nan, B), np.full(10, 0.05)
    table = mbt.GlobalRates(AGES, mortality=Q, fertility=gaps, fertility_se=errors)
    values, deviations = table_terms(table, 2, mbt.Weighting(totals=False))
    assert np.flatnonzero(np.isnan(values)).tolist() == [13, 20, 21]
    np.testing.assert_allclose(np.delete(deviations[10:20], 3), 0.05, rtol=0.01)


def test_the_totals_are_the_tables_own_r0_and_life_expectancy():
    ages = np.arange(60.0)
    table = mbt.GlobalRates(ages, mortality=TREE.mortality(ages), fertility=TREE.fertility(ages))
    totals = table_terms(table, 2, mbt.Weighting())[0][-2:]
    assert totals[0] == pytest.approx(TREE.net_reproduction())
    assert totals[1] == pytest.approx(TREE.life_expectancy(), rel=0.015)


def test_one_table_as_qx_mx_or_lx_gives_one_posterior_mode():
    noisy = Q * np.exp(0.05 * np.random.default_rng(0).standard_normal(10))
    forms = [
        {"mortality": [*noisy, np.nan]},
        {"death_rate": [*-np.log1p(-noisy), np.nan]},
        {"survivorship": 1e5 * np.cumprod([1, *(1 - noisy)])},
    ]
    tables = [mbt.GlobalRates(range(11), fertility=[*B, np.nan], **form) for form in forms]
    first, *others = (mbt.fit_map(table, 2, **QUIET).bands(AGES).estimate for table in tables)
    np.testing.assert_allclose(others, [first] * 2, rtol=1e-3)


def test_the_open_class_informs_the_tail():
    def late_hazard(rate):
        columns = {"mortality": [*Q[:3], np.nan], "fertility": [*B[:3], np.nan]}
        table = mbt.GlobalRates(range(4), width=[1, 1, 1, np.inf], open_rate=rate, **columns)
        return mbt.fit_map(table, 3, **QUIET).tree.hazard(8.0)

    assert late_hazard(0.3) < 0.4 < 0.7 < late_hazard(0.8)


@pytest.mark.parametrize("options", [{"scale": 0}, {"scale": [1, 2, 3]}, {"weights": "equal"}])
def test_an_impossible_weighting_is_refused_by_name(options):
    with pytest.raises(mbt.DataError, match=next(iter(options))):
        mbt.Weighting(**options)
