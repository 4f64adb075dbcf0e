"""Each option that a message advises works when it is typed, in Python and on the command line."""

import ast
import re
import shlex
import warnings

import numpy as np
import pytest
from click.testing import CliRunner

from mbt_bayes import DataError, DataWarning
from mbt_bayes.cli.check import check
from mbt_bayes.io.read import read_data
from tests.data.samples import CASES, CLEAN, LIVES

# An option in both its spellings: name=value (--flag value)
ADVICE = re.compile(r"(\w+)=(\{.*?\}+|'[^']*'|\w[\w.]*) \((--[\w-]+(?: '[^']*'| [^\s)]+)?)\)")
LONG = "id,age,offspring,fate\n"
PEDIGREE = "id,mother,sex,birth,death\n"
DIED = {"last_fate": "died"}


def case(name):
    return (CASES / f"{name}.csv").read_text()


# What is wrong: the file, and the options that it needs anyway.
FILES = {
    "numeric sexes": (case("sex_codes"), {"end": 2010}),
    "an unwanted column": (case("unwanted_column"), DIED),
    "ids by group": (case("grouped_ids"), DIED),
    "ids by group, wide": ("vial,id,0,1\na,1,0,2\nb,1,1,\na,2,0,\nb,2,3,1\n", DIED),
    "dates as columns": (case("date_columns"), DIED),
    "a capped age": (case("age_class_capped"), {}),
    "sightings or offspring": (case("sighting_matrix"), {}),
    "mothers in capitals": (case("mother_in_capitals"), {}),
    "time lived": (case("person_years"), {}),
    "commutation": (case("commutation_columns"), {}),
    "two of mx": ("x,mx,mx\n0,0.2,0.1\n1,0.3,0.2\n", {}),
    "two of survival": ("x,survival,survival,bx\n0,1,1,0\n1,0.3,0.2,1\n", {}),
    "two of offspring": ("id,age,chicks,fledglings,fate\nA,0,3,2,died\n", {}),
    "a lone mx": ("age,mx\n0,0.1\n1,0.2\n", {}),
    "a mortality rate": ("age,mortality rate,bx\n0,0.1,0\n1,0.2,1\n", {}),
    "a fertility rate": ("age,qx,fertility rate\n0,0.1,0\n1,0.2,1\n", {}),
    "births of nobody": ("age,lx,births\n0,1,0\n1,0.5,2\n", {}),
    "row numbers": ("X,qx,bx\n1,0.5,0\n2,0.5,1\n3,1,2\n", {}),
    "thousands": ('age,alive,bx\n0,"1,200",0\n1,1,4\n', {}),
    "a missing row": ("age,qx,bx\n0,0.1,0\n1,0.1,1\n3,0.1,1\n4,0.1,1\n", {}),
    "several years": ("year,age,qx,bx\n2000,0,.1,0\n2000,1,1,1\n2001,0,.2,0\n2001,1,1,1\n", {}),
    "a strange fate": (CLEAN + "B,0,0,eaten by a fox\n", {}),
    "a flag without a sense": ("id,age,offspring,status\nA,0,1,0\n", {}),
    "no fates": ("id,age,offspring\nA,0,1\n", {}),
    "only deaths": (LONG + "A,0,1,died\nB,0,1,\n", {}),
    "wide steps": (LONG + "A,0,0,alive\nA,5,2,alive\nA,10,1,died\n", {}),
    "least ages": (LONG + "A,0,0,died\nB,1+,2,died\n", {}),
    "no birth": ("id,year,birth,young,fate\nA,2000,2000,0,died\nB,2001,,1,died\n", {}),
    "words for ages": (LONG[:-1] + ",entry_age\nA,0,0,died,0\nB,1,1,died,adult\n", {}),
    "a founder": (PEDIGREE + "A,,F,,2003\nB,A,F,2001,2002\n", {}),
    "no sexes": ("id,mother,birth,death\n1,,2000,2001\n", {}),
    "the order of dates": (PEDIGREE + "A,,F,01/06/2000,03/02/2002\n", {}),
    "a departure as a death": (PEDIGREE[:-1] + ",status\nA,,F,2000,2003,sold\n", {}),
    "an id or a count": ("1,0,-1\n2,0,3,-1\n3,1,-2\n", {}),
    "ids by site, in a pedigree": (
        f"site,{PEDIGREE}N,1,,F,2000,2003\nN,2,1,F,2001,2002\nS,1,,F,2001,2004\nS,2,1,F,2003,2003\n",
        {},
    ),
    "a departure under another name": (
        case("shipped").replace("departure", "Abgang"),
        {"end": 2010},
    ),
    "time lived beside mx": (case("person_years").replace("fertility", "mx"), {}),
    "a cohort called Lx": ("age,Lx,bx\n0,240,0\n1,120,2\n2,0,0\n", {}),
    "stages for ages": ("id,year,age,young,fate\nA,2000,juv,0,alive\nA,2001,ad,1,died\n", {}),
    "stages at capture": ("id,year,age\nA,2001,HY\nA,2002,AHY\n", {"layout": "sightings"}),
    "a list of captures": ("id,year\nA,2001\nA,2003\nB,2002\n", {}),
    "strange marks": ("id,2001,2002\nA,1,2\nB,3,0\n", {"layout": "sightings", "entry_age": 0}),
    "a frequency in another language": ("ch,Anzahl\n1010,3\n0111,2\n", {"entry_age": 0}),
    "a code for missing": (
        LONG[:-1] + ",mass\nA,0,0,died,3.5\nB,0,0,died,-999\n",
        {"covariates": "mass"},
    ),
    "a word among numbers": (
        LONG[:-1] + ",mass\nA,0,0,died,3.5\nB,0,0,died,4\nC,0,0,died,escaped\n",
        {"covariates": "mass"},
    ),
    "a slip in a level": (
        LONG[:-1] + ",site\nA,0,0,died,north\nB,0,0,died,north\nC,0,0,died,North\n",
        {"covariates": "site"},
    ),
}


# What each remedy must give, in the order of the advice: vectors, or mortality and fertility.
NAN = float("nan")
CLEAN_AND_LOST = [*LIVES, [0]]
DEAD_AT_0 = [[0, -1]]
GIVES = {
    "numeric sexes": [[[0, 0, 0, 1, 0, 0, 0, 0, 0, -1], [0] * 7 + [-2]]],
    "an unwanted column": [[[0, 4, -1], [1, 5, 2, -1]]],
    "ids by group": [[[0, 3, -1], [2, 7, 4, -1]]],
    "ids by group, wide": [[[0, 2, -1], [0, -1], [1, -1], [3, 1, -1]]],
    "dates as columns": [[[0, 1, 2, 0, -1], [0, 1, 1, -1]]],
    "a capped age": [[[-2, 0, 1, 2, -1], [-2, 0, -1]]],
    "sightings or offspring": [
        [[-2] * 5 + [-1]] * 3,
        [[1, 1, 0, 1, 0, -1], [1, 0, 1, 1, 1, -1], [1, 1, 1, 0, 0, -1]],
    ],
    "mothers in capitals": [[[0, 1, 0, 1, -1], [0, -1], [0, 0, 0, -1]]],
    "time lived": [([1 / 2, 3 / 7, 3 / 4, NAN], [0, 1, 2, 1]), ([NAN] * 4, [0, 1, 2, 1])],
    "commutation": [
        ([0.1, 0.2, 0.5, 0.6], [NAN] * 4),
        ([0.1, 0.2, 0.5, 0.6], [905, 809, 643, 323]),
    ],
    "two of mx": [(-np.expm1([-0.2, -0.3]), [NAN] * 2), ([NAN] * 2, [0.2, 0.3])],
    "two of survival": [([0.7, NAN], [0, 1])],
    "two of offspring": [[[3, -1]]],
    "a lone mx": [(-np.expm1([-0.1, -0.2]), [NAN] * 2), ([NAN] * 2, [0.1, 0.2])],
    "a mortality rate": [([0.1, 0.2], [0, 1]), (-np.expm1([-0.1, -0.2]), [0, 1])],
    "a fertility rate": [([0.1, 0.2], [0, 1]), ([0.1, 0.2], [0, -0.2 / np.log(0.8)])],
    "births of nobody": [([0.5, NAN], [0, 2])],
    "row numbers": [([NAN, 0.5, 0.5, 1], [NAN, 0, 1, 2])],
    "thousands": [([1 - 1 / 1.2, NAN], [0, 4]), ([1 - 1 / 1200, NAN], [0, 4]), ([NAN] * 2, [0, 4])],
    "a missing row": [([0.1, 0.1, NAN, 0.1, 0.1], [0, 1, NAN, 1, 1])],
    "several years": [([0.1, 1], [0, 1])],
    "a strange fate": [CLEAN_AND_LOST] * 2,
    "a flag without a sense": [[[1, -2]], [[1, -1]]],
    "no fates": [[[1, -1]]],
    "only deaths": [[[1, -1], [1, -2]]],
    "wide steps": [[[0, 2, 1, -1]], [[0, *[-2] * 4, 2, *[-2] * 4, 1, -1]]],
    "least ages": [[[0, -1], [-2, 2, -1]]],
    "no birth": [[[0, -1], [-2, 1, -1]], DEAD_AT_0],
    "words for ages": [[[0, -1], [-2, 1, -1]]] * 3,
    "a founder": [[[-2, -2, 0, 0, -1], [0, 0, -1]]],
    "no sexes": [[[0, 0, -1]]],
    "the order of dates": [[[0, 0, -1]], [[0, 0, 0, -1]]],
    "a departure as a death": [[[0, 0, 0, -2]]],
    "an id or a count": [[[0, -1], [0, 3, -1], [1, -2]], [[1, 0, -1], [2, 0, 3, -1], [3, 1, -2]]],
    "ids by site, in a pedigree": [[[0, 1, 0, 0, -1], [0, 0, -1], [0, 0, 1, 0, -1], [0, -1]]],
    "a departure under another name": [
        [[0, 0, 0, 0, 1, 1, 0, 0, 0, -1], [0, 0, 0, -2], [0, 0, 0, 0, -2]]
    ],
    "time lived beside mx": [
        ([1 / 2, 3 / 7, 3 / 4, NAN], [0, 1, 2, 1]),
        (-np.expm1([0, -1, -2, -1]), [NAN] * 4),
    ],
    "a cohort called Lx": [([0.5, 1], [0, 2])],
    "stages for ages": [[[0, 1, -1]]] * 2,
    "stages at capture": [[[-2, -2]]] * 3,
    "a list of captures": [[[-2, -2, -2], [-2, -2]]],
    "strange marks": [[[-2, -2], [-2, -2]], [[0, 1], [2, -2]]],
    "a frequency in another language": [[[-2] * 4] * 3 + [[-2] * 3] * 2],
    "a code for missing": [DEAD_AT_0 * 2],
    "a word among numbers": [DEAD_AT_0 * 3] * 2,
    "a slip in a level": [DEAD_AT_0 * 3],
}


def complaints(path, options):
    """The refusal, or else the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            read_data([path], options)
        except DataError as error:
            return [str(error)], True
    return [str(warning.message) for warning in caught], False


def remedies(message):
    """Each remedy, as keyword arguments and as flags. Options joined by "and" go together."""
    found, end = [], 0
    for match in ADVICE.finditer(message):
        if message[end : match.start()] != " and ":
            found.append(({}, []))
        found[-1][0][match[1]] = ast.literal_eval(match[2])
        found[-1][1].extend(shlex.split(match[3]))
        end = match.end()
    return [(options, flags) for options, flags in found if "NAME" not in "".join(flags)]


@pytest.mark.parametrize("fault", FILES)
def test_an_advised_option_settles_what_it_is_advised_for(file, fault):
    text, needed = FILES[fault]
    path = file(text)
    typed = [f"--{name.replace('_', '-')}={value}" for name, value in needed.items()]
    advised = [(m, *remedy) for m in complaints(path, needed)[0] for remedy in remedies(m)]
    for (message, options, flags), right in zip(advised, GIVES[fault], strict=True):
        left, refused = complaints(path, needed | options)
        assert not refused, (options, left)
        assert message not in left
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            result = CliRunner().invoke(check, [str(path), *typed, *flags], catch_exceptions=False)
            data = read_data([path], needed | options)
        assert data.headline() in result.stdout
        if isinstance(right, tuple):
            np.testing.assert_allclose([data.mortality, data.fertility], right, atol=1e-12)
        else:
            assert list(data) == right


def test_the_first_advice_on_stages_gives_their_usual_ages(file):
    path = file("id,stage,2001,2002\nA,chick,1,0\nB,adult,1,1\n")
    options = {"layout": "sightings", "entry_age": "stage"}
    lives = read_data([path], options | remedies(complaints(path, options)[0][0])[0][0])
    assert (lives.entry.tolist(), lives.entry_max.tolist()) == ([0, 1], [0, np.inf])


def test_until_cuts_the_lives_that_a_command_reads(file):
    path = file("id,year,age,young,fate\nA,2000,0,1,alive\nA,2001,1,5,died\nB,2001,0,2,died\n")
    shown = CliRunner().invoke(check, [str(path), "--until", "2001"]).stdout
    assert "1 lives to age 1 years; 0 died, 1 censored, 0 entered late; 1 offspring" in shown
    assert "at the start of 2001" in shown
    table = file("age,qx,bx\n0,0.5,0\n1,1,3\n")
    with pytest.raises(DataError, match="--until applies to lives"):
        CliRunner().invoke(check, [str(table), "--until", "2001"], catch_exceptions=False)
