"""Headings: finding the one that a user means, and what their words say about time."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from districtsim.scenarios.reading.units import parse_unit

_WORDS = {
    "time": "time timestamp datetime date dt dtm ts stamp epoch unix unixtime utc mtu zeit datum "
    "zeitstempel zeitpunkt uhrzeit horodate horodatage fecha giorno data tijd tid dato aika czas",
    "start": "start starttime started starting begin beginning beginn from von ab début debut "
    "inicio desde inizio van fra från arrival arrive connect connection plugin",
    "end": "end endtime ended ending ends to until till bis ende fin hasta fine tot til slut "
    "departure depart disconnect unplug stop",
    "year": "year yr yyyy jahr année annee año ano anno jaar",
    "month": "month mo mon monat mois mes mese maand",
    "day": "day dy dd tag jour día dia giorno dag",
    "hour": "hour hours hr he h stunde heure hora ora uur godzina",
    "minute": "minute minutes min minuto minuut",
    "half hour": "settlement sp hh halfhour",
    "period": "period periode période periodo interval intervall slot ptu isp quarter",
    "value": "value values kw kwh wh usage load wert valeur valor",
    "unit": "unit units uom einheit maßeinheit unité unite unidad unità eenheid",
    "label": "id index meter mpan mprn nmi ean cups prm pod zählpunkt customer household",
    "frequency": "frequency freq frequenz fréquence frecuencia frequenza",
    "register": "register cumulative cumulated accumulated counter zählerstand zaehlerstand "
    "meterstand lifetime",
}
_MEANINGS = {meaning: frozenset(words.split()) for meaning, words in _WORDS.items()}


def words_of(heading: str) -> list[str]:
    """The words of "startTime (UTC)" or "start_time_utc", in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]).lower())


def says(heading: str, *meanings: str) -> bool:
    """Whether one of the heading's words has one of these meanings."""
    words = words_of(heading)
    return any(not _MEANINGS[meaning].isdisjoint(words) for meaning in meanings)


def is_just(heading: str, meaning: str) -> bool:
    """Whether the heading is one word, with this meaning."""
    return len(words_of(heading)) == 1 and says(heading, meaning)


def folded(text: str) -> str:
    """Text without the differences of case, spacing and accent encoding that nobody means."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def _without_unit(heading: str) -> str:
    name = folded(re.split(r"[\[(（]", heading)[0])
    start, _, last = name.rpartition(" ")
    return start if len(last) > 1 and parse_unit(last) else name


def matching(wanted: str, headings: Iterable[str]) -> list[str]:
    """The headings that fit best: exactly, else but for case and spaces, else but for a unit."""
    headings, loose = list(headings), folded(wanted)
    if wanted in headings:
        return [wanted]
    return (
        [heading for heading in headings if folded(heading) == loose]
        or [heading for heading in headings if folded(re.split(r"[\[(#]", heading)[0]) == loose]
        or [heading for heading in headings if _without_unit(heading) == loose]
        or [h for h in headings if folded(h).replace(" ", "") == loose.replace(" ", "")]
    )


def distinct(headings: list[str]) -> list[str]:
    """A name for each column: "column 3" where it has none, and "kW #2" where it shares one."""
    names = [heading or f"column {position}" for position, heading in enumerate(headings, 1)]
    while len(set(names)) < len(names):
        counts, seen = Counter(names), Counter[str]()
        for position, name in enumerate(names):
            if counts[name] > 1:
                seen[name] += 1
                names[position] = f"{name} #{seen[name]}"
    return names
