"""Made-up numbers, in the layouts in which life tables are published."""

import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from mbt_bayes import DataError, read_rates
from mbt_bayes.cli.main import main
from tests.data.samples import CASES


@pytest.fixture(autouse=True)
def these_tables_have_males_and_no_fertility(data_warnings_must_be_expected):
    warnings.filterwarnings("ignore", "No column gives fertility|Males are left|Rows for both")


NAN, INF = np.nan, np.inf
FEMALE = {"qx": [0.05, 0.02, 1], "mx": [0.0513, 0.0051, 0.03], "lx": [1000, 950, 931]}


@pytest.mark.parametrize(
    ("name", "columns", "mortality", "widths"),
    [
        ("who_long", {}, [0.05, 0.02, 0.01, NAN], [1, 4, 5, INF]),
        ("who_long", {"mortality": "Female"}, [0.05, 0.02, 0.01, NAN], [1, 4, 5, INF]),
        ("un_open_span", {}, [0.04, 0.01, NAN], [1, 4, INF]),
        ("eurostat_ages", {}, [0.003, 0.0002, 0.0001, NAN], [1, 1, 1, INF]),
        ("eurostat_ages", {"mortality": "OBS_VALUE"}, [0.003, 0.0002, 0.0001, NAN], [1, 1, 1, INF]),
        ("two_panels", {}, [0.3, 0.1, 0.19, 0.2, 0.3, 0.5, 0.8, 1], [1] * 8),
        ("two_panels", {"age": 1}, [0.3, 0.1, 0.19, 0.2, 0.3, 0.5, 0.8, 1], [1] * 8),
    ],
)
def test_a_published_layout_gives_the_females_rates(name, columns, mortality, widths):
    path = CASES / f"{name}.csv"
    rates = read_rates(path, columns=columns)
    assert_allclose([rates.mortality, rates.widths], [mortality, widths])
    flags = [f"--columns={role}={column}" for role, column in columns.items()]
    assert CliRunner().invoke(main, ["check", str(path), *flags]).exit_code == 0


def long(header, row, measures, ages, sexes):
    """A row for each measure, age, sex, country and year. Only one population has FEMALE's."""
    return "\n".join(
        [header]
        + [
            row.format(m=name, a=age, s=sex, c=country, y=year, v=value * (1 if wanted else 0.9))
            for measure, name in measures.items()
            for age, value in zip(ages, FEMALE.get(measure, [70, 70, 30]), strict=True)
            for sex in sexes
            for country in ("XA", "XB")
            for year in (2018, 2019)
            for wanted in [(sex, country, year) == (sexes[0], "XB", 2019)]
        ]
    )


WHO = {
    "ex": "ex - expectation of life at age x",
    "Lx": "nLx - person-years lived between ages x and x+n",
    "mx": "nMx - age-specific death rate between ages x and x+n",
    "qx": "nqx - probability of dying between ages x and x+n",
}
EUROSTAT = {"mx": "DEATHRATE", "ex": "LIFEXP", "qx": "PROBDEATH", "lx": "SURVIVORS"}
SOURCES = {
    "WHO's portal": long(
        "Indicator,Location type,Location,Period,Dim1 type,Dim1,Dim2,FactValueNumeric,Value",
        "{m},Country,{c},{y},Sex,{s},{a},{v},rounded",
        WHO, ["&lt;1 year", "1-4  years", "5+ years"], ["Female", "Male", "Both sexes"],
    ),
    "WHO's interface": long(
        "Id,IndicatorCode,SpatialDim,TimeDim,Dim1,Dim2,Dim3,NumericValue",
        "7,{m},{c},{y},{s},AGEGROUP_YEARS{a},,{v}",
        {"mx": "LIFE_0000000029", "qx": "LIFE_0000000030", "ex": "LIFE_0000000035"},
        ["00-01", "01-04", "05PLUS"], ["SEX_FMLE", "SEX_MLE", "SEX_BTSX"],
    ),
    "WHO's codes": long(
        "GHO (DISPLAY),YEAR (CODE),COUNTRY (CODE),AGEGROUP (CODE),SEX (CODE),Numeric",
        "{m},{y},{c},{a},{s},{v}", WHO, ["AGELT1", "AGE1-4", "AGE5PLUS"], ["FMLE", "MLE"],
    ),
    "Eurostat's codes": long(
        "DATAFLOW,freq,indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
        "ESTAT,A,{m},{s},{a},{c},{y},{v},e", EUROSTAT, ["Y_LT1", "Y1-4", "Y_GE5"], "FMT",
    ),
    "Eurostat's labels": long(
        "indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE", "{m},{s},{a},{c},{y},{v}",
        {"mx": "Age specific death rate (Mx)",
         "qx": "Probability of dying between exact ages (qx)"},
        ["Less than 1 year", "1 to 4 years", "5 years or over"], ["Females", "Males", "Total"],
    ),
    "Eurostat's TSV": "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2018 \t2019 \n"
    "A,DEATHRATE,F,Y_GE5,XB\t: \t0.03 p\nA,PROBDEATH,F,Y1-4,XB\t0.5 \t0.02 \n"
    "A,PROBDEATH,F,Y_GE1,XB\t1 \t1 \nA,PROBDEATH,F,Y_GE5,XB\t: \t1 \n"
    "A,PROBDEATH,F,Y_LT1,XB\t0.5 \t0.05 ep\nA,PROBDEATH,T,Y_LT1,XB\t0.5 \t0.5 \n",
    "the UN's CSV": "LocID,Location,Variant,Time,SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,"
    "mx,qx,px,lx,dx,Lx,Sx,Tx\n"
    + "".join(
        f"1,XB,Medium,{year},2,Female,{row}\n"
        for year in (2018, 2019)
        for row in (
            "0,0,1,0.0513,0.05,0.95,1000,50,975,0.947,35770",
            "1-4,1,4,0.0051,0.02,0.98,950,19,3762,0.99,34795",
            "5+,5,-1,0.03,1,0,931,931,31033,0,31033",
        )
    ),
    "the UN's workbook": '"Region, subregion, country or area *",Location code,Year,Age (x),'
    'Age interval (n),"Central death rate m(x,n)","Probability of dying q(x,n)"\n'
    "XB,1,2019,0,1,0.0513,0.05\nXB,1,2019,1,4,0.0051,0.02\nXB,1,2019,5,-1,0.03,1\n",
}  # fmt: skip


@pytest.mark.parametrize("source", SOURCES)
def test_one_population_is_taken_from_an_agencys_download(file, source):
    rates = read_rates(file(SOURCES[source]), country="XB", year=2019)
    assert_allclose([rates.mortality, rates.widths], [[0.05, 0.02, NAN], [1, 4, INF]])
    assert rates.open_rate == 0.03


def test_years_over_the_sexes_must_be_chosen_among(file):
    path = file(
        ",,2019,2019,2015,2015\nIndicator,Age Group,Male,Female,Male,Female\n"
        + "".join(f"{WHO['qx']},{age},0.4,0.3,0.2,0.1\n" for age in ("<1 year", "1-4 years"))
    )
    with pytest.raises(DataError, match="--year 2019"):
        read_rates(path)
    assert_allclose(read_rates(path, year=2015).mortality, 0.1)


@pytest.mark.parametrize(
    "header",
    [
        "Age,qx,,lx,\n,Male,Female,Male,Female",
        "Age,qx,qx,lx,lx\n,M,F,M,F",
        ",qx,,lx,\nAge,Males,Females,Males,Females",
    ],
)
def test_sexes_under_the_measures_give_the_females(file, header):
    rates = read_rates(file(f"{header}\n0,0.5,0.1,100,100\n1,0.6,0.2,50,90\n2,0.7,0.3,20,72\n"))
    assert_allclose(rates.mortality, [0.1, 0.2, 0.3])


def test_panels_may_be_uneven_and_sexes_side_by_side_are_not_panels(file):
    uneven = read_rates(file("x,qx,x,qx,x,qx,note\n0,0.1,2,0.3,4,0.5,a\n1,0.2,3,0.4,,,\n"))
    assert_allclose(uneven.mortality, [0.1, 0.2, 0.3, 0.4, 0.5])
    sexes = read_rates(file("Males,,Females,\nx,qx,x,qx\n0,0.5,0,0.1\n1,0.6,1,0.2\n"))
    assert_allclose(sexes.mortality, [0.1, 0.2])


def test_an_age_with_no_value_stays_unknown_and_does_not_widen_the_one_before(file):
    text = (CASES / "eurostat_ages.csv").read_text().replace("0.0001", ":")
    rates = read_rates(file(text))
    assert_allclose([rates.mortality, rates.widths], [[0.003, 0.0002, NAN, NAN], [1, 1, 1, INF]])
