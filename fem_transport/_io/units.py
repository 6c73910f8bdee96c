"""Know the units of length and time in which files are written, and the ways to spell them."""

import re
import unicodedata

MILLIMETRES = {
    **{"fm": 1e-12, "pm": 1e-9, "Å": 1e-7, "nm": 1e-6, "um": 1e-3, "mm": 1, "cm": 10, "dm": 100},
    **{"m": 1e3, "km": 1e6, "inch": 25.4, "ft": 304.8},
}
SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1}
SECONDS |= {"min": 60, "h": 3600, "d": 86400}

_PREFIXES = {"f": "femto", "p": "pico", "n": "nano", "m": "milli", "": ""}
_METRE, _SECOND = "met(?:er|re)s?", "(?:s|secs?|seconds?)"
# ImageJ escapes what is not ASCII. A file that was opened in the wrong code page has an â before μ.
_MICRO = r"(?:â?μ|\\u00b5|u)"
_LENGTHS = {
    **{
        f"{short}m": f"{short}m|{long}{_METRE}"
        for short, long in (_PREFIXES | {"c": "centi", "d": "deci", "k": "kilo"}).items()
    },
    "um": f"{_MICRO}m|microns?|micro{_METRE}",
    "Å": r"å|\\u00c5|angstroms?",
    "inch": "in|inch(?:es)?",
    "ft": "ft|foot|feet",
}
_TIMES = {
    **{f"{short}s": f"(?:{short}|{long}){_SECOND}" for short, long in _PREFIXES.items()},
    "us": f"(?:{_MICRO}|micro){_SECOND}",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
LENGTH_PATTERN = "|".join(_LENGTHS.values())


def length_unit(text: object) -> str | None:
    """Return the key of `MILLIMETRES` that a word stands for, or None if it is no length."""
    return _spelled(text, _LENGTHS)


def time_unit(text: object) -> str | None:
    """Return the key of `SECONDS` that a word stands for, or None if it is no time."""
    return _spelled(text, _TIMES)


def seconds_in(text: object) -> float:
    """Return the seconds in a unit. A word that is no known time counts as one second."""
    return SECONDS[time_unit(text) or "s"]


def _spelled(text: object, spellings: dict[str, str]) -> str | None:
    word = unicodedata.normalize("NFKC", str(text)).strip().casefold()
    return next((unit for unit, names in spellings.items() if re.fullmatch(names, word)), None)
