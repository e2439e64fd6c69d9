"""Temperatures and angles that a title, a heading or a file's name states."""

import re

_NUMBER = r"\d+(?:[.,p]\d+)?"
_SIGN = r"(?:(?<![^\s_=:(,;])[-−+m]|neg|minus)?"  # in "run-10deg" the hyphen is no sign
_UNIT = {"temperature": r"mK|K|[Kk]elvin", "tilt": r"(?i:deg(?:rees?|s)?)|[°º](?!\s?[CFK])"}
_NAME = {
    "temperature": r"\b(?:T|(?i:(?:sample[ _]?)?temp(?:erature)?))",
    "tilt": r"(?i:(?<!phase )\b(?:\w*angle|tilt|theta|θ))",
}
# What makes "90 K" another temperature than the sweep's: "Tc = 90 K", "grown at 90 K".
_ANOTHER = (
    r"(?i:[=:~<>≈]|\b(?:of|to|from|below|above|t_?[cdnk]|phase|(?!measured)\w+(?:ed|wn) at))\s*$"
)


def _pattern(role: str) -> str:
    """Return the pattern of "T = 4.2", "Temperature (K): 4.2" or "4.2 K"."""
    unit, sign = _UNIT[role], _SIGN if role == "tilt" else ""
    return (
        rf"(?P<name>{_NAME[role]} *(?:[(\[](?P<first>{unit})[)\]])?[ \"]*[=:,;\t][ \t\",;]*)?"
        rf"(?<![\d.])(?P<sign>{sign})(?P<number>{_NUMBER})"
        rf"(?:[ _]?(?P<unit>{unit})(?![A-Za-z\d/])|(?(name)(?![.,]?\d| ?[A-Za-z°])|(?!)))"
    )


_PATTERNS = {role: re.compile(_pattern(role)) for role in _UNIT}


def stated(text: str) -> dict[str, list[float]]:
    """Return the different temperatures in kelvin, and tilts in degrees, that a text states."""
    found = {}
    for role, pattern in _PATTERNS.items():
        matches = list(pattern.finditer(text))
        named = [match for match in matches if match["name"]]
        bare = [m for m in matches if not re.search(_ANOTHER, text[: m.start()][-40:])]
        found[role] = list(dict.fromkeys(map(_value, named or bare)))
    return found


def stated_in_name(name: str) -> dict[str, list[float]]:
    """Return what a file's name states. "run_1_5K" may mean 5 K or 1.5 K, and gives both."""
    name = re.sub(r"(?i)(?<=\d)(m?)k(?![a-z])", lambda match: match[1].lower() + "K", name)
    readings = [stated(name), stated(re.sub(r"(?<![A-Za-z\d])(\d\d?)_(\d\d?K)", r"\1.\2", name))]
    return {
        role: list(dict.fromkeys(value for own in readings for value in own[role]))
        for role in _PATTERNS
    }


def without_settings(heading: str) -> str:
    """Return a heading such as "Rxx at 4.2 K" without its temperature and angle."""
    rest = heading
    for pattern in _PATTERNS.values():
        rest = pattern.sub("", rest)
    if rest == heading:
        return heading
    return re.sub(r"\(\s*\)|\[\s*\]|\bat\b|@", "", rest).replace("_ ", " ").strip(" _,;-")


def _value(match: re.Match[str]) -> float:
    value = float(re.sub("[,p]", ".", match["number"]))
    if "mK" in (match["unit"], match["first"]):
        return value / 1000
    return value if match["sign"] in ("", "+") else -value
