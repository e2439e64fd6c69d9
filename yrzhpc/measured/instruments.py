"""What a column in an instrument's log is, as far as its heading shows."""

import re

from yrzhpc.measured.columns import UNITS, Column, column, plain_unit
from yrzhpc.measured.settings import without_settings

_SENSOR = r"\b[tr]?(?:cx|cernox|rox|ruox|ruo2?|thermometer|therm|lakeshore)\d*\b"
_SAMPLE = r"sample|probe"
_BATH = r"bath|vti|mxc|mix(?:ing)?(?: ?chamber)?|he ?3|3 ?he|set ?point"
_CRYOSTAT = (
    r"sorb|(?:1 ?k ?|he ?[34] ?)?pot(?: ?1 ?k| ?he ?[34])?|still|shield|\d+ ?k (?:plate|stage)"
)
_PART = rf"{_BATH}|{_CRYOSTAT}|mc|set|magnet|chamber|block|stage|cryo\w*|room|min|max"
_CLOCK = (
    r"time|\bclock|\belapsed|\bepoch|\bdate|^(?:sec(?:ond)?s?|min(?:ute)?s|x value)$|"
    r"^(?:run|scan|step|file|sweep|point|sample|reading)s? ?(?:no|number|index|id)?$"
)
_HOUSEKEEPING = (
    r"\b(?:excitation|drive|range|gain|sensitivity|heater|power|level|flow|valve|motor|position|"
    r"peak amplitude|coil signal|phase|lag|std|err|error|count|readings|status|code|action|"
    r"map \d+|(?:ac|source|bias|magnet) current|set ?point|rate|calibration)\b"
)
_CONTROL = r"\b(?:pressure|azimuth|phi|φ)\b"


def name_and_units(own: Column) -> tuple[str, str]:
    """Return a signal's name and its units, as they were typed."""
    text = "".join(filter(str.isprintable, without_settings(own.name.lstrip("#% "))))
    match = re.fullmatch(r"(.*?)[\s_]*[(\[]([^()\[\]]*)[)\]]", text)
    return (match[1], match[2]) if match else (text, "")


def kind_of(own: Column, others: list[Column]) -> str:
    """Return what the column is: "signal", a role, or a kind of reading that is no signal."""
    name, units = _words(own), plain_unit(name_and_units(own)[1])
    rest = column(without_settings(own.name))
    if not own.heading:
        return "signal"
    if rest.role in ("field", "inverse field", "label"):
        return rest.role
    if units in UNITS["field"] and re.fullmatch(r"(?:b|h|field) ?\d+", name):
        return "field"
    if own.role == "temperature" and own.unit in ("s", "ms", "us", "μs", "min", "h"):
        return "clock"
    if own.name == "t" and not own.unit:
        return "clock" if any(other.role == "temperature" for other in others) else "thermometer"
    if re.search(_CLOCK, name) and own.role != "error":
        return "clock"
    if own.role in ("aside", "error"):
        return "housekeeping"
    if _is_thermometer(own):
        return "cryostat" if distance_from_sample(own) is None else "thermometer"
    if own.role == "tilt":
        beside_lock_in = any(re.fullmatch(r"(?:.* |v)?y ?\d*", _words(other)) for other in others)
        return "housekeeping" if beside_lock_in and name in ("theta", "θ") else "tilt"
    if re.search(r"angle|rotat", name) and not re.search("phase|hall|loss|kerr|faraday", name):
        return "tilt"
    if re.fullmatch(r"(?:sample )?position", name) and units in UNITS["tilt"]:
        return "tilt"
    if re.search(r"(?<!electric )field|^b ?(?:set|read|meas|mag)", name) and (
        units in ("", *UNITS["field"])
    ):
        return "field reading"
    # Here X comes from a lock-in, M is a magnetization, and a frequency is an oscillator's.
    if (own.role == "doping" and not name.startswith("x")) or re.search(_CONTROL, name):
        return "control"
    return "housekeeping" if re.search(_HOUSEKEEPING, name) else "signal"


def distance_from_sample(own: Column) -> int | None:
    """Return 0 for the sample's thermometer and more for others; None if it says nothing of it."""
    name = _words(own)
    if temperature_unit(own) not in ("", *UNITS["temperature"]) or re.search(_CRYOSTAT, name):
        return None
    if re.search(rf"{_BATH}|\bt?(?:mc|set)\b", name):
        return 3
    if re.search(_SAMPLE, name):
        return 0
    if re.search(rf"\b(?:{_PART})\b", name):
        return None
    return 1 if own.role == "temperature" else 2


def temperature_unit(own: Column) -> str:
    """Return a thermometer's unit. The T of "Probe_T" is none."""
    in_name = re.search(r"[ _/](m?K)$", own.name)
    trailing = in_name[1] if in_name else own.unit.removesuffix("t")
    return plain_unit(name_and_units(own)[1] or trailing).replace("°k", "k")


def _is_thermometer(own: Column) -> bool:
    name, units = _words(own), name_and_units(own)[1]
    if own.role == "temperature" or re.search(_SENSOR, name):
        return True
    if units in ("K", "mK", "°C"):
        return not re.match(r"δ|delta|d ?t", name)  # a magnetocaloric signal
    patterns = (
        r".*temp(?:erature)?(?: .*|\d*)",
        rf"t ?(?:{_SAMPLE}|{_PART}|[a-ds\d])(?: m?k)?",
        rf"(?:{_SAMPLE}|{_PART}) ?t",
        rf"(?:{_BATH}|{_CRYOSTAT})(?: \d+)?",
    )
    return not units and any(re.fullmatch(pattern, name) for pattern in patterns)


def _words(own: Column) -> str:
    name = re.sub(r"\s*[(\[].*", "", own.name.lstrip("#% "))
    return re.sub(r"[\s_.:/-]+", " ", name).strip().lower()
