"""A job's walltime, as each batch system writes it."""

import re
from typing import NamedTuple

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_FORMS = {
    "D-H[:M[:S]]": r"(?P<d>\d+)-(?P<h>\d+)(:(?P<m>\d+)(:(?P<s>\d+))?)?",
    "H:M:S": r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+)",
    "[H:]M": r"((?P<h>\d+):)?(?P<m>\d+)",
    "M[:S]": r"(?P<m>\d+)(:(?P<s>\d+))?",
    "[M:]S": r"((?P<m>\d+):)?(?P<s>\d+)",
    "S": r"(?P<s>\d+)",
    "1h30m": r"((?P<d>\d+)d)?((?P<h>\d+)h)?((?P<m>\d+)m)?((?P<s>\d+)s)?",
}
# A bare 30, or 1:30, means something else to each system.
_OWN_FORMS = {"slurm": "M[:S]", "pbs": "[M:]S", "sge": "S", "lsf": "[H:]M"}
_PLAIN_FORMS = ("H:M:S", "D-H[:M[:S]]", "1h30m")


class Walltime(NamedTuple):
    # As the system takes it.
    text: str
    # None if there is no limit, or only the system knows what the text means.
    seconds: int | None


def _seconds(text: str, form: str) -> int:
    found = re.fullmatch(_FORMS[form], text)
    return sum(_UNITS[unit] * int(count or 0) for unit, count in found.groupdict().items()) if found else 0


def walltime_for(system: str, text: str) -> Walltime:
    if seconds := _seconds(text, _OWN_FORMS[system]):
        return Walltime(text, seconds)
    if not (seconds := max(_seconds(text, form) for form in _PLAIN_FORMS)):
        return Walltime(text, None)
    if system == "lsf":
        minutes = -(-seconds // 60)
        return Walltime(f"{minutes // 60:02}:{minutes % 60:02}", 60 * minutes)
    return Walltime(f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}", seconds)
