"""What columns are called, and which row is the header."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from mbt_bayes.io.tables import cells

# Each role with its synonyms. One after a bar gives way to one before it.
_SHARED = {
    "age": "age agestart startage agefrom ageclass agegroup ageinterval agegrp exactage "
    "femaleage motherage maternalage | x ages agex | class",
    "width": "width classwidth agewidth intervalwidth agegrpspan intervallength | interval",
    "year": "year yr calendaryear studyyear censusyear breedingyear breedingseason | season",
    "sex": "sex gender | sexobserved",
    "daughter_share": "daughtershare",
    "time_unit": "timeunit",
}
LIVES = _SHARED | {
    "id": "id animal animalid individual individualid ind indid indiv individ femaleid birdid "
    "indvid identifier identity subject subjectid studbook studbookid studid "
    "| ring ringid band bandid tag tagid eartag | name female bird animalname code",
    "offspring": "offspring young births chicks fledglings fledged pups calves cubs kits lambs "
    "fawns foals progeny children kids babies offspringborn youngborn offspringproduced "
    "noffspring chicksfledged youngfledged | recruits littersize litter broodsize eggs "
    "fecundity fertility count",
    "daughters": "daughters femaleoffspring femaleyoung femalebirths daughtersborn",
    "sons": "sons maleoffspring maleyoung malebirths sonsborn",
    "brood": "brood broodid attempt nestingattempt breedingattempt clutchid litterid",
    "origin": "origin birthtype",
    "immigrant": "immigrant isimmigrant",
    "sexes": "sexes",
    "fate": "fate | status outcome state vitalstatus event departtype exittype",
    "died": "died dead isdead deathevent | mortality",
    "survived": "survived alive isalive survival surv survive survives capturealive",
    "censored": "censored iscensored",
    "last_fate": "lastfate finalfate finalstatus laststatus",
    "mother": "mother motherid dam damid mum mom mumid momid maternalid mothername",
    "father": "father fatherid sire sireid dad dadid paternalid fathername",
    "birth": "birth born birthdate datebirth dob birthyear yearbirth yob byear yearborn dateborn "
    "hatchyear hatchdate hatched birthyr | cohort birthcohort",
    "death": "death deathdate datedeath dod deathyear yeardeath yod dyear yeardied datedied "
    "deathyr diedyear",
    "death_age": "deathage agedeath",
    "entry": "entry entrydate dateentry entryyear yearentry entered firstseen datefirstseen "
    "yearfirstseen firstyear arrival arrivaldate datein",
    "entry_age": "entryage ageentry firstage agefirstseen agefirstsight",
    "entry_age_max": "entryagemax maxentryage",
    "exit": "exit exitdate dateexit exityear yearexit left lastseen datelastseen yearlastseen "
    "lastyear departure departdate departuredate dateout datedeparture transferdate shipdate "
    "| datelast lastdate lastobserved lastrecord lastobs",
    "vector": "vector lifevector vectors lifevectors history lifehistory",
    "life_number": "lifenumber",
    "sightings": "ch capturehistory encounterhistory",
    # Their names are in sightings/columns.py, and count in that layout alone.
    **dict.fromkeys(("seen", "occasion", "removed", "frequency", "event"), ""),
    "marked": "ringed banded marked tagged yearringed yearbanded yearmarked ringingyear "
    "bandingyear ringyear bandyear dateringed datebanded ringingdate bandingdate",
    "recovered": "recovered recovery yearrecovered recoveryyear daterecovered recoverydate "
    "founddead",
    "never": "never neverseen neverrecaptured neverrecovered neverresighted notrecaptured "
    "notrecovered neverseenagain notseenagain",
}
RATES = _SHARED | {
    "age_end": "ageend endage ageto",
    "mortality": "qx nqx q | mortality probabilitydying probabilitydeath deathprobability "
    "mortalityprobability",
    "survival": "px npx survivalprobability probabilitysurviving probabilitysurvival",
    "death_rate": "deathrate nmx centraldeathrate centralrate centralmortalityrate hazard asdr",
    "yearly_mortality": "yearlymortality annualmortality",
    "survivorship": "lx survivorship proportionsurviving proportionalive | nlx 1lx 5lx",
    "alive": "alive nx femalesalive living | n number females count",
    "deaths": "deaths died dead dying | dx ndx",
    "at_risk": "atrisk risk nrisk femalesrisk samplesize",
    "fertility_at_risk": "fertilityatrisk",
    "exposure": "exposure exposures personyears womanyears femaleyears animalyears",
    "fertility": "fertility fecundity bx maternity offspringperfemale youngperfemale "
    "birthsperfemale meanoffspring | fx",
    "daughter_fertility": "daughtersperfemale femaleoffspringperfemale meandaughters "
    "fertilitydaughters",
    "birth_rate": "birthrate asfr agespecificfertilityrate nfx birthsperwomanyear "
    "birthsperpersonyear",
    "daughter_rate": "asfrdaughters asfrfemale femaleasfr daughterasfr daughtersasfr daughterrate "
    "daughtersrate",
    "yearly_fertility": "yearlyfertility annualfertility annualfecundity",
    "births": "births offspring young",
    "daughters": "daughters femalebirths femaleoffspring daughtersborn",
    "mortality_se": "mortalityse semortality qxse seqx pxse sepx deathratese",
    "fertility_se": "fertilityse sefertility fecundityse sefecundity bxse sebx asfrse birthratese",
    "open_rate": "openrate",
    "sex_ratio": "sexratio srb sexratiobirth",
    "country": "country countryname location | name",
    "country_code": "countrycode locid",
    "period": "period",
    # Names that mean different things to different people; the rest of the table decides.
    "?mx": "mx",
    "?mx_se": "mxse semx",
    "?survival": "survival survivalrate sx surviving survivors",
    "?mortality_rate": "mortalityrate",
    "?fertility_rate": "fertilityrate fecundityrate",
}
ROLES = {"lives": LIVES, "rates": RATES}
# What a user can call a column whose name has two meanings.
MEANINGS = {
    "?mx": ["death_rate", "fertility"],
    "?mx_se": ["mortality_se", "fertility_se"],
    "?survival": ["survival", "survivorship"],
    "?mortality_rate": ["mortality", "death_rate"],
    "?fertility_rate": ["fertility", "birth_rate"],
}
RELEASED = ("released", "releases", "r", "ri", "ringed", "banded", "marked")  # in an m-array
JOINABLE = ("id", "mother", "father")
_UNITS = ("year yr y", "month mo", "week wk", "day d", "hour hr h", "minute")
UNITS = {
    spelling: unit + "s"
    for unit, *short in map(str.split, _UNITS)
    for stem in (unit, *short)
    for spelling in (stem, stem + "s")
}
_LINKS = {"of", "the", "in", "at"}
_FILLERS = _LINKS | {"n", "no", "nr", "nb", "num", "number", "count", "total", "percent", "pct"}
_FLAG_NAMES = ("died", "dead", "survived", "survival", "alive")
_WHEN = {"this", "that", "next", "to", "by", "during", "end", "year", "season", "class", "interval"}
_WHEN |= {"flag", "yes", "y", "yn", "0", "1", "01"}
SYMBOLS = {"qx", "nqx", "lx", "px", "mx", "nmx", "nx", "dx", "bx", "asfr"}
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_PER = re.compile(r"(?:per|/|x)[ _]*(10[0, ]*0|thousand|cent)")
_PER_TIME = re.compile(r"per (?:\d+ )*(?:(person|woman|female|animal) )?years?")
_PER_TIME_ROLES = {  # if it is per year, and if it is per year lived
    "mortality": ["yearly_mortality", "death_rate"],
    "?mortality_rate": ["?mortality_rate", "death_rate"],
    "fertility": ["yearly_fertility", "birth_rate"],
    "?fertility_rate": ["birth_rate", "birth_rate"],
    "births": ["birth_rate", "birth_rate"],
    "daughters": ["daughter_rate", "daughter_rate"],
    "deaths": ["death_rate", "death_rate"],
}
_AGE_COLUMN = re.compile(r"([^\W\d]*(?:[ _.][^\W\d]+)*)[ _.]*([<\d].*)")
_AGE_FIRST = re.compile(r"^(?:age|day|week|month|year)[ _.]*(\d+)[ _.]*(?!to|plus|and)([a-z]{4,})$")
_DATE_COLUMN = re.compile(
    r"x?((?:\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/._ ](?:\d\d?|[a-z]{3,9})[-/._ ]\d{4}"
    r"|[a-z]{3,9} \d\d?,? \d{4})(?:[ t]\d\d?:\d\d.*)?)"
)


def _index(roles: Mapping[str, str]) -> dict[str, tuple[str, int]]:
    return {
        name: (role, rank)
        for role, names in roles.items()
        for rank, tier in enumerate(names.split("|"))
        for name in tier.split()
    }


_INDEX = {kind: _index(roles) for kind, roles in ROLES.items()}


def words_of(name: str) -> list[str]:
    """The words of a name, however they are joined."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", name))
    return re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", spaced).casefold())


def key(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return "".join(words_of(name))


@lru_cache(maxsize=4096)
def role_of(name: str, kind: str) -> tuple[str, int] | None:
    """The role that a name stands for in data of a kind, and its rank among the synonyms."""
    if len(name) > 100:
        return None
    index = _INDEX[kind]
    outer = words_of(_PER.sub(" ", _BRACKETS.sub(" ", name)))
    inner = [key(part) for part in _BRACKETS.findall(name)]
    bare = [word for word in outer if word not in _FILLERS]
    spellings = [key(name), *(symbol for symbol in inner if symbol in SYMBOLS)]
    if "mx" in spellings[1:] and bare[:1] in (["fertility"], ["fecundity"], ["mortality"]):
        spellings[1:] = ["deathrate" if bare[0] == "mortality" else "fertility"]
    spellings += ["".join(outer), "".join(w for w in outer if w not in _LINKS), "".join(bare)]
    if bare[-1:] and bare[-1] in UNITS and {"age", "width"} & set(bare):
        spellings.append("".join(bare[:-1]))
    if bare[-1:] and bare[-1] in SYMBOLS and index.get("".join(bare[:-1])):
        spellings.append(bare[-1])
    if kind == "lives" and bare[:1] and bare[0] in _FLAG_NAMES and set(bare[1:]) <= _WHEN:
        spellings.append(bare[0])
    found = next((index[spelling] for spelling in spellings if spelling in index), None)
    if found and kind == "rates" and (per := _PER_TIME.search(" ".join(words_of(name)))):
        return _PER_TIME_ROLES.get(found[0], [found[0]] * 2)[bool(per[1])], found[1]
    # In a life table, a capital makes another quantity of a symbol, so Lx gives way to lx.
    return (found[0], found[1] + 1) if found and capital_of(name) else found


def role_in_lives(name: str) -> str:
    """The role that a name has among records of individuals; empty if it has none."""
    found = role_of(name, "lives")
    return found[0] if found else ""


def covariate_in(term: str) -> str:
    """A covariate's name without the C() that makes categories of its numbers."""
    match = re.fullmatch(r"C\((.+)\)", term)
    return match[1] if match else term


def capital_of(name: str) -> str:
    """The letter of a symbol such as Lx or M(x); empty for any other name."""
    match = re.search(r"(?:^|[(\[] ?)([DLMNS])[ _.(]?x(?![a-z])", name)
    return match[1] if match else ""


def unit_of(name: str) -> str | None:
    """The unit of time that a name mentions."""
    return next((UNITS[word] for word in words_of(name) if word in UNITS), None)


def unitless(name: str) -> str:
    """A name such as "mass (g)" without its unit."""
    return re.sub(r"(?<=\S) +[(\[].*[)\]]$", "", name)


def scale_of(name: str) -> float:
    """What a column's values are out of: 100 for per cent, 1000 for per thousand, else 1."""
    if match := _PER.search(name.casefold()):
        return {"thousand": 1e3, "cent": 1e2}.get(match[1]) or float(re.sub(r"\D", "", match[1]))
    if "%" in name or {"percent", "pct"} & set(words_of(name)):
        return 100.0
    return 1000.0 if "\u2030" in name else 1.0


def is_age_prefix(prefix: str) -> bool:
    """Whether numbered columns with this prefix surely hold offspring by age."""
    role, _ = _INDEX["lives"].get(prefix.removesuffix("age") or "age", ("", 0))
    return role in ("age", "year", "offspring", "daughters")


def numbered_columns(header: Sequence[str]) -> dict[str, dict[int, cells.Age]]:
    """For each prefix, the columns such as mass0, mass1, mass2, with their ages."""
    series: dict[str, dict[int, cells.Age]] = {}
    for column, name in enumerate(header):
        text = _AGE_FIRST.sub(r"\2 \1", cells.plain(_BRACKETS.sub("", name[:60])))
        if match := _AGE_COLUMN.fullmatch(text):
            try:
                series.setdefault(key(match[1]), {})[column] = cells.age(match[2])
            except ValueError:
                continue
    return series


def age_columns(header: Sequence[str]) -> tuple[str, dict[int, cells.Age]]:
    """The series of columns that most likely holds offspring: its prefix, and its ages."""
    series = numbered_columns(header)
    prefix = max(
        series, key=lambda p: (len(series[p]) > 1, is_age_prefix(p), len(series[p])), default=""
    )
    ages = series.get(prefix, {})
    return (prefix, ages) if len({age.start for age in ages.values()}) > 1 else ("", {})


def date_columns(header: Sequence[str]) -> dict[int, str]:
    """The columns that are headed by dates, if there are several, with those dates."""
    found = [_DATE_COLUMN.fullmatch(cells.plain(name[:60])) for name in header]
    dates = {column: match[1].replace("_", "-") for column, match in enumerate(found) if match}
    return dates if len(dates) > 1 else {}


def find_header(rows: list[list[str]], named: frozenset[str]) -> tuple[int, int]:
    """The row that is most like a header, and how many of its names are known (0 for none)."""
    scores = [0 if _is_data(row, rows) else _score(row, named) for row in rows] or [0]
    filled = [sum(map(bool, row)) for row in rows] or [0]
    # A title split into words may hold known names too, but it is longer than the rows of data.
    data = max(filled[len(filled) // 2 :]) + 1
    best = max(range(len(scores)), key=lambda i: scores[i] * min(1, data / max(filled[i], 1)))
    return best, scores[best]


def _is_data(row: list[str], rows: list[list[str]]) -> bool:
    """Whether a row of numbers owes its likeness to a header to a value, such as Female."""
    column = next((c for c, cell in enumerate(row[:200]) if key(cell) in cells.SEXES), None)
    if column is None or not any(map(cells.is_numeric, row[:200])):
        return False
    others = [other[column] for other in rows if other != row and column < len(other)]
    return any(len(cell) > 2 and key(cell) in cells.SEXES for cell in others)


def _score(row: list[str], named: frozenset[str]) -> int:
    texts = [cell for cell in row[:200] if cell and not cells.is_numeric(cell)]
    roles = {
        key(cell) if key(cell) in named else (role_of(cell, "lives") or role_of(cell, "rates"))
        for cell in texts
        if key(cell)
    } - {None}
    prefix, ages = age_columns(row[:200])
    starts = [age.start for age in ages.values()]
    has_numbers = len(texts) < sum(map(bool, row[:200]))
    if ages and len(set(starts)) == len(starts):
        titled = any(cells.plain(cell) not in cells.FATES for cell in texts if _known(cell, named))
        beside_row_names = not row[0] and starts == list(range(len(row) - 1)) and len(row) > 3
        if titled or beside_row_names or (prefix and not has_numbers and len(ages) >= len(row) / 2):
            return len(roles) + 2
    if has_numbers:
        return 0
    stands_alone = bool({("vector", 0), ("sightings", 0)} & roles)
    return len(roles) if len(roles) > 1 or len(texts) > 1 or stands_alone else 0


def _known(name: str, named: frozenset[str]) -> bool:
    found = role_of(name, "lives") or role_of(name, "rates")
    titles = found is not None and found[0] in ("id", "country", "never")
    return titles or key(name) in (*named, *RELEASED)
