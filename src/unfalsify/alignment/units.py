"""Whether two spellings are one unit, and the factor between two units where there is no doubt of it.

The table is short on purpose. In a log's header C is no coulomb, a temperature may be a level or a difference, and a
speed in Hz may or may not count 2 pi. Such units are told apart, and never converted.
"""

import math
import re
import unicodedata

_SPELLINGS = {
    "V": "volt volts vdc",
    "A": "amp amps ampere amperes",
    "W": "watt watts",
    "N": "newton newtons",
    "m": "meter meters metre metres",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hour hours",
    "l": "liter liters litre litres",
    "ohm": "ω ohms",
    "Nm": "n.m n*m n·m n-m",
    "rad": "radian radians",
    "deg": "° degree degrees",
    "rpm": "rev/min r/min u/min",
    "K": "kelvin",
    "degC": "c °c oc celsius deg_c deg.c degreec degreesc degreecelsius degreescelsius degree_celsius gradc",
    "degF": "°f fahrenheit deg_f deg.f degreef degreesf",
    "%": "percent pct",
    "counts": "count ticks",
}
_USUAL = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_PREFIXES = {"n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9}
_PREFIXED = {unit: (unit, 1.0) for unit in ("V", "A", "W", "N", "J", "Pa", "Hz", "Nm", "m", "s", "g", "rad", "ohm")}
_PREFIXED |= {"bar": ("Pa", 1e5), "l": ("m3", 1e-3), "L": ("m3", 1e-3)}
# A unit, as the quantity that it measures and its size.
_SIZES = {
    prefix + unit: (quantity, factor * size)
    for prefix, factor in (_PREFIXES | {"": 1.0}).items()
    for unit, (quantity, size) in _PREFIXED.items()
}
_SIZES |= {"min": ("s", 60.0), "h": ("s", 3600.0), "deg": ("rad", math.pi / 180), "rpm": ("rad/s", math.pi / 30)}
_SIZES |= {"in": ("m", 0.0254), "ft": ("m", 0.3048), "psi": ("Pa", 6894.757293168361), "m3": ("m3", 1.0)}
_SIZES |= {"s2": ("s2", 1.0)}
_NONE = ("", "-", "--", "?", "n/a", "na", "none")


def is_stated(unit: str | None) -> bool:
    return unit is not None and unit.strip().casefold() not in _NONE


def is_known(unit: str) -> bool:
    return (usual := _usual(unit)) in _SPELLINGS or _size(usual) is not None


def factor(given: str, wanted: str) -> float | None:
    """What turns a value in one unit into the other: 1 for another spelling, and None if that is not certain."""
    one, other = _usual(given), _usual(wanted)
    if one == other:
        return 1.0
    first, second = _size(one), _size(other)
    if one.casefold() == other.casefold():  # but a logger that writes capitals makes MV of mV
        return 1.0 if first is None or second is None or first == second else None
    if first is None or second is None or first[0] != second[0]:
        return None
    return float(f"{first[1] / second[1]:.15g}")


def _usual(unit: str) -> str:
    text = re.sub(r"\s+|\^|\*\*", "", unicodedata.normalize("NFKC", unit))
    return _USUAL.get(text.casefold()) or "/".join(_USUAL.get(part.casefold(), part) for part in text.split("/"))


def _size(unit: str) -> tuple[str, float] | None:
    parts = [_SIZES[part] for part in unit.split("/") if part in _SIZES]
    if len(parts) <= unit.count("/"):
        return None
    return "/".join(quantity for quantity, _ in parts), parts[0][1] / math.prod(size for _, size in parts[1:])
