"""What a line above a block of rows says about all of them."""

import re

from fastsim._readers.tables.headers import is_unit, names_data

CST_PARAMETERS = re.compile(r'\s*"?# ?Parameters ?= ?\{(.*)\}')

_DECIMAL = r"\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_FREQUENCY = re.compile(
    r'[\s",;#%!/]*+(?:'
    r"(?:(?:f|freq|frequency) ?[=: ] ?|(?P<title>[\w ()]{0,60}?(?:\bat|@) ?))?"
    rf"(?P<freq>{_DECIMAL} ?[kmgt]?hz)"
    rf"|(?:wavelength|lambda) ?[=: ] ?(?P<wavelength>{_DECIMAL} ?[numc]?m)"
    r')[\s",;:]*',
    re.IGNORECASE,
)


def settings_of(line: str, following: str) -> dict[str, str]:
    """CST's parameters, or the frequency of a line that says little else."""
    if match := CST_PARAMETERS.match(line):
        pairs = (pair.partition("=") for pair in match[1].split(";"))
        return {name.strip(): value.strip() for name, _, value in pairs}
    match = _FREQUENCY.fullmatch(line)
    # "S21 at 28 GHz" is a title above a header. Above numbers it is the header, or a remark.
    if match is None or (match["title"] and not _is_header(following)):
        return {}
    return {name: match[name].replace(",", ".") for name in ("freq", "wavelength") if match[name]}


def _is_header(line: str) -> bool:
    return any(names_data(cell) and not is_unit(cell) for cell in re.split(r"[,;\t]|  +", line))
