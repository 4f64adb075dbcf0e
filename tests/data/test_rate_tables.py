import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mbt_bayes import DataError, DataWarning, GlobalRates, read_rates
from tests.data.samples import CASES, joined

NAN, INF = np.nan, np.inf
Q = np.array([0.5, 0.2, 0.75])
MX = -np.log(1 - Q)
EXPECTED = GlobalRates(range(4), mortality=[*Q, NAN], fertility=[0, 1.5, 2, 1])
FERTILITY = [0, 1.5, 2, 1]


def table(separator=",", ages=range(4), **columns):
    rows = zip(ages, *columns.values(), strict=True)
    return joined([["age", *columns], *rows], separator)


SAME = {
    "qx": table(qx=[*Q, ""], fertility=FERTILITY),
    "px": table(px=[*(1 - Q), "NA"], bx=FERTILITY),
    "survival by class": table(survival=[*(1 - Q), "-"], fecundity=FERTILITY),
    "survival from birth": table(survival=[1, 0.5, 0.4, 0.1], fecundity=FERTILITY),
    "the demographer's mx": table(mx=[*MX, ""], fertility=FERTILITY),
    "the ecologist's mx": table(lx=[1, 0.5, 0.4, 0.1], mx=FERTILITY),
    "mx beside qx": table(
        lx=[1000, 500, 400, 100], dx=[500, 100, 300, ""], qx=[*Q, ""], mx=FERTILITY
    ),
    "a radix with thousands": table(lx=['"100,000"', '"50,000"', "40 000", 10000], mx=FERTILITY),
    "decimal commas": table(";", lx=["1,000", "0,500", "0,4", "0,1"], mx=[0, "1,500", 2, 1]),
    "per cent": table(**{"Mortality (%)": [50, 20, 75, ""], "m(x)": FERTILITY}),
    "per cent signs": table(qx=["50%", "20 %", "75%", ""], fertility=FERTILITY),
    "ranges": table(ages=["0-1", "1-2", "2-3", "3-4"], qx=[*Q, ""], bx=FERTILITY),
    "any order": table(ages=[3, 2, 1, 0], lx=[0.1, 0.4, 0.5, 1], mx=FERTILITY[::-1]),
}


@pytest.mark.parametrize("form", SAME)
def test_each_convention_gives_the_same_table(file, form):
    assert read_rates(file(SAME[form])) == EXPECTED


def test_what_mx_was_taken_for_is_noted(file):
    assert "'mx' is the fertility" in " ".join(read_rates(file(SAME["the ecologist's mx"])).notes)
    with pytest.warns(DataWarning, match="No column gives fertility"):
        rates = read_rates(file(table(lx=[1, 0.5, 0.4, 0.1], mx=[*MX, 1])))
    assert "'mx' is the death rate" in " ".join(rates.notes)


@pytest.mark.parametrize(
    ("columns", "remedy"),
    [
        ({"mx": Q}, "--columns death_rate=mx"),
        ({"mortality rate": Q, "bx": Q}, "mortality=mortality rate"),
        ({"qx": Q, "fertility_rate": Q}, "--columns birth_rate=fertility_rate"),
        ({"lx": [1, 0.5, 0.1], "births": [0, 4, 2]}, "--columns at_risk="),
        ({"alive": ['"1,200"', 400, 100], "births": [0, 4, 2]}, "--decimal"),
    ],
)
def test_what_cannot_be_known_is_refused_with_its_option(file, columns, remedy):
    with pytest.raises(DataError, match=remedy):
        read_rates(file(table(ages=range(3), **columns)))


def test_a_named_column_takes_its_convention(file):
    path = file(table(ages=[0, 5], mu=[0.1, 0.2], beta=[1, 2]))
    rates = read_rates(path, columns={"yearly_mortality": "mu", "yearly_fertility": "beta"})
    assert_allclose(rates.mortality, [1 - 0.9**5, 1 - 0.8**5])
    assert_allclose(rates.fertility, rates.mortality * [1 / 0.1, 2 / 0.2])


def test_counts_give_rates_and_numbers_at_risk(file):
    rates = read_rates(file(table(alive=[40, 20, 16, 4], daughters=[0, 30, 32, 4])))
    assert_allclose([rates.mortality, rates.fertility], [[*Q, NAN], FERTILITY])
    assert_array_equal(rates.at_risk, [40, 20, 16, 4])
    rates = read_rates(file(table(n=[40, 20, 16, 4], deaths=[20, 4, 12, 4], mx=FERTILITY)))
    assert_allclose([rates.mortality, rates.at_risk], [[*Q, 1], [40, 20, 16, 4]])


def test_faults_are_refused_with_their_lines_or_left_unknown(file):
    path = file(table(qx=[0.5, 1.2, 0.75, "x"], bx=[0, 1, -2, 1]))
    with pytest.raises(DataError) as error:
        read_rates(path)
    for cause in ("line 3: qx '1.2' is above 1", "line 4: bx '-2' is negative", "line 5: qx 'x'"):
        assert cause in str(error.value)
    with pytest.warns(DataWarning, match="3 faults"):
        rates = read_rates(path, skip_faulty=True)
    assert_array_equal([rates.mortality, rates.fertility], [[0.5, NAN, 0.75, NAN], [0, 1, NAN, 1]])


def test_a_high_rate_in_a_wide_class_is_fine(file):
    rates = read_rates(file(table(ages=["0-4", "5-9"], death_rate=[0.83, 1.4], birth_rate=[0, 1])))
    assert_allclose(rates.mortality, 1 - np.exp([-0.83 * 5, -1.4 * 5]))


def test_an_open_last_row_does_not_inflate_mortality(file):
    rates = read_rates(file(table(ages=[0, "1-9", "10+"], qx=[0.1, 0.3, 1], bx=[0, 1, 2])))
    assert_array_equal([rates.widths, rates.mortality], [[1, 9, INF], [0.1, 0.3, NAN]])
    assert np.isnan(rates.open_rate)


def test_a_missing_row_is_not_taken_for_a_wider_class(file):
    path = file(table(ages=[0, 1, 3, 4], qx=[0.1] * 4, bx=[1] * 4))
    with pytest.raises(DataError, match="--width 1"):
        read_rates(path)
    assert_array_equal(read_rates(path, width=1).fertility, [1, 1, NAN, 1, 1])


def test_a_repeated_age_and_a_calendar_year_are_faults(file):
    with pytest.raises(DataError, match=r"(?s)line 4: age '1' repeats line 3.*line 5: age 2003"):
        read_rates(file(table(ages=[0, 1, 1, 2003], qx=[0.1] * 4, bx=[1] * 4)))


def test_the_demographers_n_is_a_width_and_no_number_at_risk(file):
    rates = read_rates(file("x,n,nqx,bx\n0,1,0.1,0\n1,4,0.2,1\n5,5,0.3,1\n10,,1,0\n"))
    assert_array_equal([rates.widths, rates.at_risk], [[1, 4, 5, INF], [NAN] * 4])


def test_the_frame_of_a_table_reads_back_as_that_table(file):
    rates = GlobalRates(
        [0, 1, 5], width=[1, 4, INF], death_rate=[0.1, NAN, 0.5], fertility=[0, 1.125, 2],
        at_risk=[30, 20, 10], fertility_at_risk=[9, 8, 7], fertility_se=0.1, mortality_se=0.01,
        daughter_share=0.4, time_unit="weeks",
    )  # fmt: skip
    again = read_rates(file(rates.to_frame().to_csv(index=False)))
    assert (again, again.time_unit) == (rates, "weeks")


LIFE_TABLE = """Utopia, Life tables (period 5x1), Females\tLast modified: 01 Jan 2020

  Year   Age      mx       qx      lx      Lx
  2000   0-14   0.00000  0.00000  100000  1500000
  2000  15-19   0.00000  0.00000  100000   500000
  2000    20+   0.02000  1.00000  100000  5000000
  2001   0-14   0.00100  0.01489  100000  1488806
  2001  15-19   0.00100  0.00499   98511   491326
  2001    20+   0.02000  1.00000   98020  4901000
"""
BIRTH_RATES = (
    "Utopia, Period fertility rates by calendar year and age (Lexis squares, age in years)\n"
)
BIRTH_RATES += "Year Age ASFR\n2000 14- 0.01\n2000 15 0.1\n2000 16 0.2\n2000 17+ 0.3\n"


def test_birth_rates_by_single_years_join_a_life_table_of_wider_classes(file):
    paths = [file(LIFE_TABLE, "lt.txt"), file(BIRTH_RATES, "asfr.txt")]
    with pytest.raises(DataError, match="--year 2000"):
        read_rates(paths)
    rates = read_rates(paths, year=2000, sex_ratio=1)
    assert_allclose(rates.fertility, [0.01, 0.6, 0])
    assert (rates.open_rate, rates.daughter_share) == (0.02, 0.5)
    assert np.isnan(rates.at_risk).all()


def test_fertility_per_female_is_not_spread_over_other_classes(file):
    paths = [file(LIFE_TABLE, "lt.txt"), file("age,bx\n15,0.1\n16,0.2\n", "b.csv")]
    with pytest.raises(DataError, match="different age classes"):
        read_rates(paths, year=2000)


def test_tables_by_country_and_period_are_joined(file):
    head = "country_code\tname\tage\t1990-1995\t1995-2000\n"
    bare = head.replace("age\t", "")
    paths = [
        file(
            head
            + "".join(
                f"1\tUtopia\t{a}\t0.5\t{m}\n" for a, m in ((0, 0), (15, 0), (20, 0), (25, 0.1))
            ),
            "a",
        ),
        file(head + "1\tUtopia\t15-19\t50\t25\n1\tUtopia\t20-24\t50\t75\n", "b"),
        file(bare + "1\tUtopia\t3\t4\n2\tOz\t2\t2\n", "c"),
        file(bare + "1\tUtopia\t1.05\t1.0\n", "d"),
    ]
    rates = read_rates(paths, country="utopia", period="1995-2000")
    assert_allclose(rates.fertility * rates.daughter_share, [0, 0.5, 1.5, 0])
    for options, cause in (
        ({"period": "1995-2000"}, "--country Utopia"),
        ({"country": 1}, "--period 1990-1995"),
        ({"country": "Utopa", "period": "1995-2000"}, "nearest are 'Utopia'"),
    ):
        with pytest.raises(DataError, match=cause):
            read_rates(paths, **options)


def net_reproduction(rates):
    return np.cumprod([1, *(1 - rates.mortality[:-1])]) @ rates.fertility * rates.daughter_share


@pytest.mark.parametrize(
    ("name", "r0"), [("congo_rep", 1.928), ("congo_dr", 2.464), ("usa", 0.982), ("japan", 0.626)]
)
def test_the_four_countries_have_their_known_r0(real_data, name, r0):
    assert round(net_reproduction(read_rates(real_data(f"wpp2019/{name}.csv"))), 3) == r0


def test_the_un_tables_give_the_rates_that_were_extracted_from_them(real_data):
    paths = [real_data(f"wpp2019/{name}.txt") for name in ("tfr", "mxF", "sexRatio", "percentASFR")]
    rates = read_rates(paths, country="Congo", period="2000-2005")
    expected = read_rates(real_data("wpp2019/congo_rep.csv"))
    assert_allclose([*rates.mortality, rates.open_rate], [*expected.mortality, expected.open_rate])
    assert_allclose(rates.fertility * rates.daughter_share, expected.fertility, atol=1e-8)


@pytest.mark.parametrize(
    ("deaths", "births"), [("USA_fltper_5x1", "USA"), ("FRA_fltper_1x1", "FRATNP")]
)
def test_the_human_databases_give_the_r0_of_their_own_person_years(real_data, deaths, births):
    paths = [real_data(f"hmd_hfd/{name}_excerpt.txt") for name in (deaths, births + "asfrRR")]
    with pytest.warns(DataWarning, match="1.05 sons"):
        rates = read_rates(paths, year=2001)
    lived, asfr = (pd.read_csv(p, sep=r"\s+", skiprows=2).query("Year == 2001") for p in paths)
    starts, ages = (t.Age.str.extract(r"(\d+)")[0].astype(int).to_numpy() for t in (lived, asfr))
    yearly = lived.Lx.to_numpy()[:-1] / np.diff(starts) / 1e5
    r0 = yearly[np.searchsorted(starts, ages, side="right") - 1] @ asfr.ASFR / 2.05
    assert net_reproduction(rates) == pytest.approx(r0, rel=1e-3)


def test_the_textbooks_fx_beside_mx_is_not_taken_for_fertility(file):
    text = table(lx=[1, 0.5, 0.4, 0.1], Fx=[0, 30, 32, 4], mx=FERTILITY, lxmx=[0, 0.75, 0.8, 0.1])
    assert read_rates(file(text)) == EXPECTED


def test_units_in_a_name_set_the_convention(file):
    columns = {"Deaths (per 1000 person-years)": [100, 200], "Fertility (per woman-year)": [0, 1]}
    expected = GlobalRates([0, 5], death_rate=[0.1, 0.2], birth_rate=[0, 1])
    assert read_rates(file(table(ages=[0, 5], **columns))) == expected


def test_a_row_with_nobody_alive_only_closes_the_class_before(file):
    rates = read_rates(file(table(lx=[1, 0.5, 0, 0], mx=[0, 3, 0, ""])))
    assert_array_equal([rates.mortality, rates.fertility], [[0.5, 1], [0, 3]])


def test_death_rates_by_sex_give_those_of_females(file):
    text = (
        "Utopia, Death rates (period 1x1)\n\nYear Age Female Male\n2000 0 0.1 0.2\n2000 1+ 0.3 .\n"
    )
    rates = read_rates([file(text), file("age,bx\n0,0\n1+,2\n", "b.csv")])
    assert_allclose([rates.mortality[0], rates.open_rate], [1 - np.exp(-0.1), 0.3])


@pytest.mark.parametrize("starts_only", [False, True])
def test_the_uns_annual_tables_are_chosen_by_year(file, starts_only):
    head = "country_code\tcountry\tage\t2000\t2001\n"
    shares = (CASES / "percentASFR_annual.txt").read_text()
    paths = [
        file(head + "".join(f"999\tAtlantis\t{age}\t0.1\t0\n" for age in (0, 15, 20, 25)), "mxF"),
        file(shares.replace("-19", "").replace("-24", "") if starts_only else shares, "shares"),
        file(head.replace("age\t", "") + "999\tAtlantis\t3\t2\n", "tfr"),
    ]
    assert_allclose(read_rates(paths, year=2001, sex_ratio=1).fertility, [0, 0.9, 1.1, 0])
