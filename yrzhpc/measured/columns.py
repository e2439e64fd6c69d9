"""What the heading of a column means, and its unit."""

import re
import unicodedata
from typing import NamedTuple

_ORBIT = r"(?: ?(?:\d+|alpha|beta|gamma|delta|[αβγδ]))?"
_ERROR = r"errors?|errs?|uncertainty|unc|std|std ?dev|std ?err|sd|sigma|σ|±|\+/-|\+-"
_FIELD = r"(?:(?:applied|magnetic|mag|total) ?)*(?:[bh] ?)?field(?: [bh])?|b|h|(?:μ|mu|u) ?[0o] ?h"
_MASS = r"mass(?:es)?(?: m\*?| electrons)?|m\*?|m ?(?:eff|star|c)"
_NAMES = {
    "inverse field": rf"(?:1 ?/|inv(?:erse)?) ?(?:{_FIELD})",
    "field": _FIELD,
    "frequency": r"(?:(?:oscillation|qo|dhva|sdh) ?)?(?:frequenc(?:y|ies)(?: f)?|freq|f)" + _ORBIT,
    "mass": rf"(?:(?:effective|cyclotron) ?)?(?:{_MASS}){_ORBIT}",
    "wavevector": r"wave ?vector|q ?[xyab]?",
    "doping": r"(?:hole )?doping(?: [px])?|p|x",
    "tilt": r"tilt(?: angle)?|angle|theta|θ",
    "temperature": r"(?:sample )?temp(?:erature)?|t",
    "quantity": r"quantity",
    "value": r"values?",
    "unit": r"units?",
    "label": r"material|compound|sample|label|name|orbit|pocket",
    "source": r"source|references?|ref",
    "aside": r"(?:elapsed )?time(?: ?stamp)?|date|index|point|no|n|row|comments?|notes?|sweep|"
    r"direction|realization|inverse flux(?: index)?|.*status.*|unnamed.*|",
}
# To tesla, electron masses, 2π/a, holes per site, degrees and kelvin.
_TESLA = {"t": 1.0, "tesla": 1.0, "kt": 1e3, "kilotesla": 1e3}
_GAUSS = {"oe": 1e-4, "oersted": 1e-4, "g": 1e-4, "gauss": 1e-4, "koe": 0.1, "kg": 0.1}
UNITS = {
    "field": _TESLA | _GAUSS | {"mt": 1e-3, "millitesla": 1e-3},
    "inverse field": dict.fromkeys(["1/t", "t-1", "1/tesla"], 1.0) | {"1/kt": 1e-3, "1/koe": 10.0},
    "frequency": _TESLA | {"mg": 100.0, "moe": 100.0},
    "mass": dict.fromkeys(["me", "m0", "mo", "1", "electronmasses"], 1.0),
    "wavevector": dict.fromkeys(["rlu", "2π/a", "2pi/a", "1"], 1.0),
    "doping": dict.fromkeys(["1", "holes/cu", "holespercu", "holespersite"], 1.0) | {"%": 0.01},
    "tilt": dict.fromkeys(["°", "o", "deg", "degree", "degrees"], 1.0) | {"rad": 57.29577951308232},
    "temperature": {"k": 1.0, "kelvin": 1.0, "mk": 1e-3},
}
RUN_NUMBER = r"(?:_\d+|[ -]\d{3,})(?=\s*(?:[(\[].*)?$)"
QUANTITIES = ("frequency", "mass", "wavevector")


class Column(NamedTuple):
    heading: str
    role: str
    """A key of the table above; "error"; or "signal" for anything else."""
    unit: str
    error_of: str = ""
    """The role that an error's heading names."""
    name: str = ""
    """The heading without the run's number."""
    beside: str = ""
    """What stands above and below the heading."""


def plain_unit(text: str) -> str:
    return re.sub(r"[\s_^.()\[\]{}$\\]", "", _plain(text))


def role_of(name: str) -> str:
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, name)), "signal")


def columns_of(headings: list[str]) -> list[Column]:
    """Return the columns of a header, whose headings may all end in the run's number."""
    endings = [re.findall(RUN_NUMBER, heading) for heading in headings]
    run = max(endings, key=endings.count, default=[])
    is_shared = 2 * endings.count(run) > max(2, sum(map(bool, headings)))
    names = [
        re.sub(RUN_NUMBER, "", heading) if is_shared and ending == run else heading
        for heading, ending in zip(headings, endings, strict=True)
    ]
    return [
        column(name)._replace(heading=heading, name=name)
        for heading, name in zip(headings, names, strict=True)
    ]


def column(heading: str) -> Column:
    text = _plain(heading).lstrip("#%/ ")
    readings = [(text, "")]
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", text):
        readings = [(bracketed[1], bracketed[2])]
    elif trailing := re.fullmatch(
        r"(.+?)(?: in |\s*[/,]\s*|[\s_-]+)(1/\w+|m_?[e0]|[^\s_/]+)", text
    ):
        is_unit = any(plain_unit(trailing[2]) in units for units in [*UNITS.values(), ["k", "s"]])
        # After a slash or a comma, even an unknown word is a unit, and must not be passed over.
        if is_unit or re.search(r"[/,]| in ", text):
            readings.append((trailing[1], trailing[2]))
    for name, unit in readings:
        name, unit = re.sub(r"[\s_.:-]+(?<!/-)(?<!\+-)", " ", name).strip(), plain_unit(unit)
        name = re.sub(r" ?/ ?m ?[e0]$", "", name)
        if name == "field tesla":  # as yrzhpc export heads it
            name, unit = "field", unit or "t"
        if (role := role_of(name)) != "signal":
            return Column(heading, role, unit)
        if owner := _error_of(name):
            return Column(heading, "error", unit, owner)
    return Column(heading, "signal", readings[-1][1])


def _error_of(name: str) -> str:
    """The role that an error names, "aside" if none; empty for what is no error, such as σ_xx."""
    if after := re.fullmatch(rf"(?:(.*) )?(?:{_ERROR})", name):
        return role_of(after[1] or "")
    before = re.fullmatch(rf"(?:(?:{_ERROR})(?: in| of)? |(?:d|δ|delta) ?)(.+)", name)
    return role_of(before[1]) if before and role_of(before[1]) in QUANTITIES else ""


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("∗", "*").strip().lower()
