import io
from functools import cache

import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.data.pedigree import Pedigree

FAMILY = """id,dam,sire,sex,born
A,,,F,2000
B,,,M,2000
C,A,B,F,2002
D,A,B,M,2002
E,C,D,F,2004
"""


def read(text, **options):
    return mbt.read_pedigree(io.StringIO(text), **options)


def test_the_young_of_full_siblings_has_a_quarter():
    found = read(FAMILY)
    assert found.inbreeding.to_dict() == {"A": 0, "B": 0, "C": 0, "D": 0, "E": 0.25}
    assert found.loc["E", ["mother", "father", "sex"]].tolist() == ["C", "D", "female"]
    assert found.completeness.tolist() == pytest.approx([0, 0, 0.2, 0.2, 0.4])


def test_kinship_and_inbreeding_follow_the_recursive_definition_in_any_order():
    rng, size = np.random.default_rng(1), 400
    parents = [
        [
            int(rng.integers(max(i - 150, 0), i)) if i > 9 and rng.random() < 0.9 else None
            for _ in "mf"
        ]
        for i in range(size)
    ]

    @cache
    def kinship(a, b):
        if a is None or b is None:
            return 0.0
        if a == b:
            return (1 + kinship(*parents[a])) / 2
        return sum(kinship(parent, min(a, b)) for parent in parents[max(a, b)]) / 2

    ids = rng.permutation(size).tolist()
    pedigree = Pedigree.from_ids(ids, *zip(*(parents[i] for i in ids), strict=True))
    assert pedigree.inbreeding == pytest.approx([kinship(*parents[i]) for i in ids])
    chosen = [*ids[:70], ids[0]]
    expected = [[kinship(a, b) for a in chosen] for b in chosen]
    np.testing.assert_allclose(pedigree.kinship(chosen), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("A,,,F,2000", "A,E,,F,", "line 2: for id 'A', dam 'E' makes this animal its own ancestor"),
        ("B,,,M", "B,,B,M", "sire 'B' makes this animal its own ancestor"),
        ("E,C,D", "E,D,B", "line 6: for id 'E', dam 'D' is male"),
        ("E,C,D", "E,C,A", "sire 'A' is female"),
        ("D,A,B,M,2002", "D,A,B,M,2005", "sire 'D' was born after this animal"),
        ("E,C,D", "E,X,X", "'X' is named both as a mother and as a father"),
        ("E,C,D,F,2004", "E,C,D,F,2004\nE,C,B,F,2004", "differs from another row of id 'E'"),
    ],
)
def test_an_impossible_parent_is_refused_or_on_request_unknown(old, new, message):
    with pytest.raises(mbt.DataError, match=message):
        read(FAMILY.replace(old, new))
    with pytest.warns(mbt.DataWarning) as told:
        found = read(FAMILY.replace(old, new), skip_faulty=True)
    assert any(message in str(warning.message) for warning in told)
    assert found.index.tolist() == list("ABCDE")


def test_a_parent_born_in_the_same_year_is_possible_unless_the_dates_deny_it():
    text = "id,dam,sire,born\nA,,,2000-06-01\nB,A,,{}\n"
    assert read(text.format("2000")).mother["B"] == "A"
    with pytest.raises(mbt.DataError, match="born after"):
        read(text.format("2000-03-01"))


@pytest.mark.parametrize("nobody", ["0", "WILD", "UNK", "NA", "-9", "MULT1"])
def test_a_placeholder_makes_no_siblings(nobody):
    found = read(f"id,dam,sire\nA,,{nobody}\nB,,{nobody}\nC,A,B\n")
    assert found.inbreeding["C"] == 0
    assert found.sex.tolist()[:2] == ["female", "male"]


def test_ids_that_a_program_wrote_as_decimals_are_found_as_parents():
    found = read("id,dam,sire\n1.0,,\n2.0,,\n3.0,1,2\n4.0,1,2\n5.0,3,4\n")
    assert found.inbreeding["5.0"] == 0.25


def test_a_father_without_a_row_makes_half_siblings_unless_he_is_coded_as_unknown():
    text = "id,dam,sire\nA,,X\nB,,X\nC,A,B\n"
    with pytest.warns(mbt.DataWarning, match="father:X=unknown"):
        assert read(text).inbreeding["C"] == 0.125
    assert read(text, codes={"father": {"X": "unknown"}}).inbreeding["C"] == 0


@pytest.mark.parametrize(
    ("name", "total", "largest"), [("atlas", 197.2809, 0.4277344), ("dama", 334.0691, 0.5646973)]
)
def test_the_gazelles_have_the_coefficients_of_purger(real_data, name, total, largest):
    inbreeding = mbt.read_pedigree(real_data(f"pedigrees/{name}.csv")).inbreeding
    assert inbreeding.sum() == pytest.approx(total, abs=1e-4)
    assert inbreeding.max() == pytest.approx(largest, abs=1e-7)
