"""The units of length in which files are written, and the ways in which they are spelled."""

import re
import unicodedata

MILLIMETRES = {"Å": 1e-7, "nm": 1e-6, "um": 1e-3, "mm": 1, "cm": 10, "inch": 25.4, "m": 1e3}
_METRE = "met(?:er|re)s?"
# ImageJ escapes what is not ASCII. A file that was opened in the wrong code page has an â before μ.
_SPELLINGS = {
    "Å": r"å|\\u00c5|angstroms?",
    "nm": rf"nm|nano{_METRE}",
    "um": rf"â?μm|\\u00b5m|um|microns?|micro{_METRE}",
    "mm": rf"mm|milli{_METRE}",
    "cm": rf"cm|centi{_METRE}",
    "m": rf"m|{_METRE}",
    "inch": r"in|inch(?:es)?",
}
LENGTH_PATTERN = "|".join(_SPELLINGS.values())


def length_unit(text: object) -> str | None:
    """Return the key of `MILLIMETRES` that a word stands for, or None if it is no length."""
    word = unicodedata.normalize("NFKC", str(text)).strip().casefold()
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, word)), None)
