"""What a column's heading says: what it holds, and in which unit."""

import difflib
import re
from typing import NamedTuple

from qcore.files._log.column import LONGEST
from qcore.files._schema import SECONDS, UNITS

_SPELLINGS = {
    "nanoseconds": "nano nanos nsec nsecs nanosec nanosecs",
    "microseconds": "micro micros usec usecs μsec μsecs microsec microsecs",
    "milliseconds": "milli millis msec msecs millisec millisecs mseconds millisekunden мс 毫秒",
    "seconds": "sek sekunde sekunden seconde secondes segundos secondi seconden sekunder сек 秒",
    "minutes": "m mn minuten minutos minuti minuter мин 分 分钟",
    "hours": "stunde stunden heure heures hora horas ore uur uren timmar часы 小时",
    "days": "tage jours dias días",
    "weeks": "wks wochen",
}
_UNITS = UNITS | {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# These are units at a heading's end, but other words within it: "second visit", "min wait".
_ALSO_WORDS = {"second", "min", "day", "week", "us", "micro", "nano", *"dhms"}
# Nor are they units in these phrases.
_NO_UNIT = re.compile(
    r"(?i)\b(after|off|out.of).hours(?=.)|(?<=of.)day$|^(second|day|week)(?=[ _-])"
    r"|[(\[](actual|planned|estimated|total|net|gross)[)\]]"
)
_INITIALS = re.compile(r"^[A-Z]{2}(?= .*[a-z])")  # "HR case length" may not be in hours
_IMPLIED = {"elapsedraw": "seconds"}  # by Slurm
_NO_FIXED_LENGTH = re.compile(
    r"(tick|cycle|month|mo|mth|year|yr|quarter|fortnight|shift|slot|frame|sample|step|period"
    r"|tenth|hundredth|thousandth|unit|(work|business)day|(centi|deci|pico|kilo)sec(ond)?)s?"
    r"|jiffies|std|[cdkp]s"
)
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_LAYOUT = re.compile(r"(?<![a-z])(?:(\[?hh?\]?:mm)(?::ss)?|mm?:ss|min:sec)(?![a-z])", re.I)
_PLURAL = re.compile(r"(?i)(second|sec|minute|min|hour|hr|day|week)\(s\)")
_GLUED = re.compile(
    r"(.*?(?:time|stamp|duration|dur|service|arrival|start|end|gap|latency|elapsed|work)s??)"
    rf"(?:in)?({'|'.join(word for word in _UNITS if len(word) > 1)})"
    r"|(.+?)(?:in)?((?:milli|micro|nano)?seconds|minutes|hours|hrs|secs?|millis"
    r"|(?<!ad)mins|(?<=[bcdfgknptvwxy])ms)"
)
_FILLERS = {"in", "utc", "gmt", "local", "unix", "epoch", "posix"}

_WHEN = "(at|on|ts|dt|time|timestamp|datetime|dateandtime)?"
_COME = (
    "(arrivals?|arrived?|arr|created?|creation|submit(ted)?|submission|received|opened|(en)?queued"
    "|enqueue|requested|checkin|checkedin)"
)
_BEGIN = "(service|job|call|work|actual)?(start(ed)?|begin|began|begun)(of)?(service)?"
_END = (
    "(service|job|call|work|actual)?"
    "(end(ed)?|finish(ed)?|stop(ped)?|completed?|completion|done)(of)?(service)?"
)
GAPS = (
    r"\w*(interarrival|timebetween|sincelast|sinceprev|headway)\w*"
    "|(arrival|time)?(gaps?|iat|interval|delta|diff)(time|t)?"
)
# A heading that is spelt in one of these ways has precedence over the rest.
_PLAIN = {
    "class": "(job )?class( name)?",
    "arrival": "arrivals?( ?time| ?timestamp)?|timestamp",
    "service": "service( ?times?| duration)?|duration",
}
# The rest, without spaces, from the surest down.
_STEMS = {
    "class": ["(job)?class(name)?"],
    "arrival": [
        "arrivals?(times?|timestamp)?|timestamp",
        f"{_COME}{_WHEN}|(date)?time{_COME}|timeofarrival|requesttime",
        f"{_COME}(date|day)|date{_COME}",
        "datetime|dateandtime|ts",
        GAPS,
    ],
    "service": [
        "service(times?|duration)?|duration",
        "(service|svc|handle|handling|processing|run|exec|execution)(times?|duration|dur)"
        "|(job|call|task)duration|durations|dur",
    ],
    "start": [f"{_BEGIN}{_WHEN}|timestarted", f"{_BEGIN}(date|day)"],
    "end": [
        f"{_END}{_WHEN}|time(ended|finished)",
        f"{_END}(date|day)",
        f"depart(ure|ed)?{_WHEN}",
    ],
    "date": ["date|datum"],
    "time": ["time|timeofday|clock|uhrzeit"],
}


class Heading(NamedTuple):
    place: int
    text: str
    stem: str  # its words without spaces, unit or brackets
    unit: str | None
    layout: str | None  # "h:mm" or "m:ss", if it says what 1:30 means

    def __str__(self) -> str:
        return repr(self.text[:LONGEST])


def parse(place: int, text: str) -> Heading:
    """The parts of a heading such as "Service time [h]", "durationMs" or "Minutes spent"."""
    layout = _LAYOUT.search(text[:LONGEST])
    rest = _PLURAL.sub(r"\1s", _LAYOUT.sub("", text[:LONGEST]))
    inside, outside = _words(" ".join(_BRACKETS.findall(rest))), _words(_BRACKETS.sub(" ", rest))
    words = _words(_INITIALS.sub("", _NO_UNIT.sub("", _BRACKETS.sub(" ", rest).strip())))
    sure = [word for word in words if word not in _ALSO_WORDS or word == outside[-1]]
    units = [word for word in sure + inside if word in _UNITS]
    stem = "".join(word for word in outside if word not in _FILLERS and word not in units[-1:])
    return Heading(
        place,
        text,
        stem + "in" * (outside[:2] in (["check", "in"], ["checked", "in"])),
        _UNITS[units[-1]] if units else _IMPLIED.get(stem),
        layout and ("h:mm" if layout[1] else "m:ss"),
    )


def find(headings: list[Heading], role: str, given: str = "") -> list[Heading]:
    """The headings that fit a role best, or that the reader has `given` for it."""
    if given:
        stem = parse(0, given).stem
        ranks = [
            [one for one in headings if _plain(one.text) == _plain(given) and one.text],
            [one for one in headings if _spelt(one, re.escape(_plain(given))) and one.text],
            [one for one in headings if stem and one.stem == stem and not parse(0, given).unit],
        ]
    else:
        ranks = [[one for one in headings if _is_plain(one, role)]]
        ranks += [[one for one in headings if re.fullmatch(x, one.stem)] for x in _STEMS[role]]
    return next(filter(None, ranks), [])


def unit(word: str) -> str | None:
    return _UNITS.get(word.casefold())


def _is_plain(heading: Heading, role: str) -> bool:
    return role in _PLAIN and _spelt(heading, _PLAIN[role])


def strange_unit(heading: Heading) -> tuple[str, bool] | None:
    """What looks like a unit and cannot be converted, and whether it surely is one."""
    text = _NO_UNIT.sub("", heading.text[:LONGEST])
    words = [word for word in _words(text) if word not in _FILLERS]
    if heading.unit:
        scaled = re.search(r"(?<![\d.])(\d*[.,/]\d+|10+|[x×*] ?\d+|\d+ ?[x×*])(?!\d)", text)
        part = re.search(r"(?i)tenth|hundredth|thousand|(centi|deci|pico|kilo)[ _-]?s", text)
        rate = re.search(r"(?i)(jobs|calls|1) ?/|per[ _]?(sec|min|h|d)", text)
        mixed = re.search(r"(?i)\b(h\w*[. ]m(m|in)|m(m|in\w*)[. ]s(s|ec))", text)
        return (text, True) if scaled or rate or part or mixed else None
    for word in words:
        alike = [unit for unit in SECONDS if abs(len(unit) - len(word)) <= 1]
        misspelt = difflib.get_close_matches(word, alike, cutoff=0.8)
        if misspelt or _NO_FIXED_LENGTH.fullmatch(word) or word in _UNITS:
            return word, word == words[-1] and len(words) > 1
    ending = re.search(
        r"(?i)(?:[ _]in[ _]|(?:time|duration|service)[ _/]+(?=\w{1,3}$))(\w+)$", text
    )
    found = _BRACKETS.search(text) or ending
    if found and set(_words(found[1])) - _FILLERS - {"at"}:
        return found[1], False
    return (heading.layout, False) if heading.layout else None


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])|['’]s\b", " ", text).casefold()
    text = re.sub(
        r"(?<![^\W_])(milli|micro|nano|[mnuμ])[ _-](s|secs?|seconds?)(?![^\W_])", r"\1\2", text
    )
    text = re.sub("(毫?秒|分钟|小时)$", r" \1", text)
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", text):
        glued = word not in _UNITS and _GLUED.fullmatch(word)
        words += filter(None, glued.groups()) if glued else [word]
    return words


def _plain(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def _spelt(heading: Heading, pattern: str) -> bool:
    """Whether the heading's words are the pattern's, which a unit may follow."""
    before, _, last = (words := _plain(heading.text)).rpartition(" ")
    with_unit = last in UNITS and re.fullmatch(f"({pattern})( in)?", before)
    return bool(with_unit or re.fullmatch(pattern, words))
