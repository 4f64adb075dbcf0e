import io
import random
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mbt_bayes import DataError, DataWarning, LifeVectors, read_life_vectors
from mbt_bayes.io.read import read_data
from tests.data.samples import CASES, CLEAN
from tests.data.test_pedigree import DATES, YEARS
from tests.data.test_rate_tables import BIRTH_RATES, LIFE_TABLE, SAME
from tests.data.test_reading_covariates import LAYOUTS
from tests.data.test_wide_and_vectors import VECTORS, WIDE

WIDTHS = st.sampled_from([1, 5, 0.5, 1 / 12, 1.125, 365]) | st.floats(1e-3, 1e3)
NAMES = st.sampled_from(["NA", "007", "7", "", "Total", "# a", "id", "---", "1,5"]) | st.text(
    max_size=4
)
LEVELS = st.sampled_from(["M", "F", "NA", "1", "1.0", "a, b", None])
VALUES = st.sampled_from([0, 1, -1.125, 1500, 1e-7, np.nan])


@st.composite
def legal_lives(draw):
    width = draw(WIDTHS | st.lists(WIDTHS, min_size=9, max_size=9))
    edges = np.append(0, np.cumsum(np.broadcast_to(width, 9)))
    vectors, entry = [], []
    for _ in range(size := draw(st.integers(1, 4))):
        late = draw(st.integers(0, 3))
        counts = draw(st.lists(st.sampled_from([-2, 0, 1, 1000]), min_size=1, max_size=4))
        vectors.append([-2] * late + counts + draw(st.sampled_from([[], [-1], [-2]])))
        entry.append(edges[late])

    def each(values):
        return st.lists(values, min_size=size, max_size=size)

    by_class = st.tuples(*(st.lists(VALUES, min_size=len(v), max_size=len(v)) for v in vectors))
    births = st.sampled_from([1990, 2003, 2003.75, np.nan])
    covariates = {"sex": each(LEVELS), "death": each(VALUES), "mass1": by_class}
    return LifeVectors(
        vectors,
        width,
        entry,
        ids=draw(st.none() | st.lists(NAMES, min_size=size, max_size=size)),
        daughter_share=draw(st.sampled_from([1, 0.5, 1 / 2.05])),
        time_unit=draw(st.sampled_from(["years", "days"])),
        entry_max=np.add(entry, draw(each(st.sampled_from([0, 0, 0, 3, np.inf])))),
        birth_years=draw(st.none() | each(births)),
        covariates=draw(st.fixed_dictionaries({}, optional=covariates)),
    )


@settings(max_examples=120, derandomize=True, database=None, deadline=None)
@given(legal_lives())
def test_writing_then_reading_is_the_identity(lives):
    frame = lives.to_frame()
    with warnings.catch_warnings():
        for expected in ("No female was watched before", "The covariate", "Only one", "Some lev"):
            warnings.filterwarnings("ignore", expected, DataWarning)
        for source in (io.StringIO(frame.to_csv(index=False)), frame):
            again = read_life_vectors(source)
            assert (again, again.time_unit) == (lives, lives.time_unit)


TEXTS = [
    CLEAN,
    YEARS,
    DATES,
    LIFE_TABLE,
    BIRTH_RATES,
    *WIDE.values(),
    *VECTORS.values(),
    *SAME.values(),
    *LAYOUTS.values(),
    *(path.read_text(encoding="utf-8") for path in sorted(CASES.glob("*.csv"))),
]
SCRAPS = [
    *',;\t\n"[]()-+.%#| 019\0\u00b2\u0663',
    *("", "-1", "-2", "NA", "1e9", "1e999", "inf", "2003", "9" * 30, "died", "id", "age", "width"),
    *("entry", "sex", "year", "born", "death", "alive", "mx", "lx", "Total", "10+", "31/02/2001"),
]
OPTIONS = [
    {},
    {"skip_faulty": True},
    {"skip_faulty": True, "end": 2005},
    {"skip_faulty": True, "year": 2000},
    {"skip_faulty": True, "width": [1, 1, 2]},
    {"skip_faulty": True, "layout": "vectors"},
    {"skip_faulty": True, "last_fate": "died"},
    {"skip_faulty": True, "entry_age": "1+", "end": 2005},
    {"skip_faulty": True, "entry_age": "2-3"},
    {"skip_faulty": True, "covariates": ["site", "mass"]},
    {"skip_faulty": True, "columns": {"id": [1, 2]}, "codes": {"offspring": {"1": "x"}}},
]


def mangled(chance):
    text = chance.choice(TEXTS)
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(text) + 1)
        text = (
            text[:start] + chance.choice(SCRAPS) + text[start + chance.choice([0, 1, 2, 5, 99]) :]
        )
    return text.encode(chance.choice(["utf-8"] * 8 + ["utf-16"]))[
        : chance.choice([None] * 9 + [31])
    ]


def test_mangled_input_is_read_or_raises_only_a_data_error():
    chance, outcomes = random.Random(1), set()
    for _ in range(1000):
        content, options = mangled(chance), chance.choice(OPTIONS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            try:
                outcomes.add(type(read_data([io.BytesIO(content)], options)).__name__)
            except DataError:
                outcomes.add("refused")
    assert outcomes == {"LifeVectors", "GlobalRates", "refused"}
