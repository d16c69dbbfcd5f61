"""What the name of a column, or of an indicator, says that it counts."""

import enum
import functools
import re
from collections.abc import Collection, Iterable

from epicell._inputs.cases.vocabulary import any_of, is_total, normalise, time_hint


class Meaning(enum.IntEnum):
    """What a name stands for, from the surest name for a count of cases to the least likely."""

    PLAIN = enum.auto()
    NEW_CASES = enum.auto()
    CASES = enum.auto()
    CONFIRMED = enum.auto()
    RELATED = enum.auto()
    """Admissions, suspected cases, or just a total."""
    UNKNOWN = enum.auto()
    OTHER_EVENTS = enum.auto()
    """Deaths, recoveries, or those who are ill at a time."""
    DENOMINATOR = enum.auto()
    RATE = enum.auto()


_PER_PERIOD = re.compile(r"(^|_)(per|por)_(day|week|month|dia|semana|mes|fecha|date)")
_RATE = any_of(
    r"rates? tasas? taxas? pct perc percent\w* porcent\w+ per por_\d+\w* \d+_k 100000 ratio razon "
    r"prop proportion positivity positividad\w* mean avg average promedio media median smoothed "
    r"rate\w+ avg\w+ \w+(tion|ity|ence)rate rolling movil moving rt temp temperatur\w* "
    r"weight peso height talla humidity humedad rain\w* lluvia precip\w+ mediana q_[13] "
    r"cuartil quartile umbral threshold expected esperados baseline"
)
_POPULATION = any_of(r"popul\w+ pop poblacion pob habitantes denominator catchment")
_TESTED = any_of(
    r"tests? tested testing testes pruebas muestras specimens? spec samples? tamponi testati "
    r"patients pacientes visits consultas providers facilities reporting notificantes"
)
_POSITIVE = any_of(r"positiv[eoai]s? pos detections? cases casos")
_CURRENT = any_of(
    r"activ[eoa]s? ativos current\w* prevalen\w+ icu uci uti beds? camas ventila\w+ "
    r"convalescent isolat\w+ aislad\w+ quarantin\w+ susceptibles? exposed last_\d+ ultimos_\d+ "
    r"(7|14|21|28)_(days?|dias)"
)
_OTHER_EVENTS = any_of(
    r"deaths? dead died deceased fatal\w+ muert[eo]s? fallec\w+ defunc\w+ decesos? obitos? mortes? "
    r"deceduti recover\w+ recuperad\w+ guariti cured discharged? vaccin\w+ vacun\w+ doses "
    r"discarded descartad\w+ negativ[eoa]s? contacts contactos"
)
_DISEASES = (
    "dengue zika chikungunya malaria flu influenza gripe covid rsv measles sarampion sarampo "
    "cholera colera ebola mpox pertussis ili sari"
)
_CASES = {
    Meaning.PLAIN: re.compile("^(value|valor|cases|casos|count|n|observation)$"),
    Meaning.NEW_CASES: any_of(
        "new_cases? nuevos novos nuovi daily (num)?today hoy incidence incidencia"
    ),
    Meaning.CASES: any_of(
        r"cases casos casi cantidad quantidade qtd conteo counts? freq\w* frecuencia valor values?"
    ),
    Meaning.CONFIRMED: any_of(
        r"confirm\w+ notificac\w+ positiv\w+ detections infect(ed|ions?|ious|ad[oa]s) infecc\w+ "
        r"new notificad\w+ notified ill sick enfermos " + _DISEASES
    ),
    Meaning.RELATED: any_of(
        r"admissions? admitted hosp hospitali[sz]\w+ suspect\w+ sospech\w+ probables? "
        r"\w*total(es)? cum cumul\w* acum\w*"
    ),
}
_GENERIC = any_of(
    r"value valor cases casos counts? new_case nuevos novos daily incidence incidencia cantidad "
    r"quantidade qtd conteo freq\w* frecuencia confirm\w+ admissions? notificac\w+ positiv\w+ "
    r"infect\w+ hospitaliz\w+ \w*total"
)
_SUBSET = any_of(
    r"probables? suspect\w+ sospech\w+ severe graves? hosp hospitali[sz]\w+ admissions? est "
    r"estimated lower upper min max asymptomatic asintomaticos reinfections? previous\w* "
    r"prior anterior change notificad\w+ notified"
)
_PART = any_of(
    r"males? females? men women hombres? mujer(es)? masculino femenino feminino local(es)? "
    r"imported importados? autoctonos? children adults ages? edad \d{1,2}_(to_|a_)?\d{1,2} "
    r"\d\d_(plus|mas)"
)
_NEW = any_of("new nuev[oa]s nov[oa]s nuovi daily diari[oa]s? weekly inc inciden\\w+")
_EVERYDAY = any_of(
    "media median mean peso height rolling test pop cod camas dead death mortes? muerte no new "
    "nuevos novos rain"
)
"""Words that mean something in a header, but that the names of places have too."""
_EXPLICIT = any_of(r"cases casos deaths total\w* cum\w* acum\w* rates? tasa taxa popul\w+")
_CUMULATIVE = any_of(r"cum cumul\w* acum\w* ytd to_date running")


@functools.lru_cache(2**14)
def meaning(name: str) -> Meaning:
    """Return what a name counts. Words such as deaths and rate outweigh cases and new."""
    words = _PER_PERIOD.sub("", normalise(name))
    if "%" in name or _RATE.search(words):
        return Meaning.RATE
    if _POPULATION.search(words) or (_TESTED.search(words) and not _POSITIVE.search(words)):
        return Meaning.DENOMINATOR
    if _OTHER_EVENTS.search(words) or _CURRENT.search(words):
        return Meaning.OTHER_EVENTS
    return next((key for key, pattern in _CASES.items() if pattern.search(words)), Meaning.UNKNOWN)


def places_among(names: Collection[str]) -> set[str]:
    """Return the names that only seem to mean something, such as New York beside Boston."""
    n_unknown = sum(meaning(name) is Meaning.UNKNOWN for name in names)
    is_mostly_places = n_unknown >= max(5, 0.7 * len(names))

    def is_place(name: str) -> bool:
        words = normalise(name)
        rest = _EVERYDAY.sub("_", _EVERYDAY.sub("_", words))  # A match takes the _ after it.
        is_everyday = rest != words and meaning(rest) is Meaning.UNKNOWN and not time_hint(rest)
        is_proper = re.fullmatch(r"[^\W\d_]+([ '.-]+[^\W\d_]+)+", name) and rest.strip("_")
        return bool(is_proper) and (
            is_everyday or (is_mostly_places and not _EXPLICIT.search(words))
        )

    known = (name for name in names if meaning(name) is not Meaning.UNKNOWN)
    # A running total beside it has to be the total of something.
    has_company = n_unknown or any(map(is_cumulative, names))
    return set(filter(is_place, known)) if has_company else set()


def is_loose(name: str) -> bool:
    """Tell whether a name for cases could as well be one series among others, as a disease is."""
    is_disease = meaning(name) is Meaning.CONFIRMED and any_of(_DISEASES).search(normalise(name))
    return bool(is_disease) or meaning(name) is Meaning.RELATED


def is_generic(name: str) -> bool:
    """Tell whether a name says just 'count'. Any other, such as dengue, names its series."""
    return normalise(name) == "n" or bool(_GENERIC.search(normalise(name)))


def is_count(name: str) -> bool:
    """Tell whether a name is that of a count of cases, however loosely."""
    return meaning(name) <= Meaning.RELATED


def is_calendar(name: str) -> bool:
    """Tell whether a name is that of a time, and not of a count such as 'weekly cases'."""
    return bool(time_hint(name)) and meaning(name) is Meaning.UNKNOWN


def is_new(name: str) -> bool:
    return bool(_NEW.search(normalise(name))) and not is_cumulative(name)


def is_cumulative(name: str) -> bool:
    return bool(_CUMULATIVE.search(normalise(name)))


def is_current(name: str) -> bool:
    """Tell whether a name is that of people in a state at a time, who cannot be summed over it."""
    return name in ("S", "E", "I") or bool(_CURRENT.search(normalise(name)))


def is_part(name: str) -> bool:
    """Tell whether a name is that of the cases of one sex, age or origin."""
    return bool(_PART.search(normalise(name)))


def has_total(name: str) -> bool:
    return is_total(name) or bool(re.search("(^|_)tota(l|les|is|le)(_|$)", normalise(name)))


def _preference(name: str) -> tuple[int, ...]:
    """Order names by how surely they count all the new cases."""
    kind, words = meaning(name), normalise(name)
    # 'Total cases' is mostly a running total, but 'total new cases' is all of the new ones.
    is_running = is_cumulative(name) or (has_total(name) and not is_new(name))
    is_subset = kind < Meaning.UNKNOWN and (bool(_SUBSET.search(words)) or is_part(name))
    return max(kind, Meaning.CONFIRMED), is_subset, is_running, kind, not has_total(name)


def best_names(names: Iterable[str]) -> list[str]:
    """Return the names that most surely count new cases. There are several if they tie."""
    preferences = {name: _preference(name) for name in names}
    lowest = min(preferences.values(), default=None)
    best = [name for name, key in preferences.items() if key == lowest]
    words = {name: {*normalise(name).split("_")} for name in best}
    # 'new cases' is the whole, of which 'new cases by PCR' is a part.
    return [name for name in best if not any(words[other] < words[name] for other in best)]


def rivals(chosen: str, names: Iterable[str]) -> list[str]:
    """Return the other names that could as well be meant by the cases."""
    limit, is_running = max(meaning(chosen), Meaning.CONFIRMED), _preference(chosen)[2]
    return [
        name
        for name in names
        if name != chosen
        and (meaning(name) <= limit or re.search("suspect|sospech", normalise(name)))
        and _preference(name)[2] <= is_running
        and not (is_part(name) and meaning(chosen) <= Meaning.CASES)
        and not {*normalise(chosen).split("_")} < {*normalise(name).split("_")}
    ]


def event(name: str) -> str:
    """Return what a name counts, as a word that is the same for things that may be added up."""
    kind = meaning(name)
    if kind is Meaning.OTHER_EVENTS:
        word = _OTHER_EVENTS.search(normalise(name)) or _CURRENT.search(normalise(name))
        return word[2][:4] if word else ""
    if kind <= Meaning.RELATED:
        return "running" if _preference(name)[2] and not is_total(name) else "cases"
    return "" if kind is Meaning.UNKNOWN else kind.name


def are_compartments(names: Iterable[str]) -> bool:
    """Tell whether some names are those of a model's states, such as S, I and R."""
    letters = set(names)
    return "I" in letters and bool(letters & {*"SER"}) and letters <= {*"SEIRDHV"}
