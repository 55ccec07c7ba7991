"""Choose one bidding zone, by its code or by the name that a source gives it."""

from collections.abc import Sequence

from csms.formats.prices.series import PriceError, ReadOptions, quoted

_SAME = """
DE-LU, DE, Germany, Deutschland, Deutschland/Luxemburg, Germany/Luxembourg, GER, 10Y1001A1001A82H
AT, Austria, Österreich, 10YAT-APG------L
BE, Belgium, Belgien, 10YBE----------2
CH, Switzerland, Schweiz, 10YCH-SWISSGRIDZ
CZ, Czechia, Czech Republic, Tschechien, 10YCZ-CEPS-----N
DK1, Denmark 1, Dänemark 1, 10YDK-1--------W
DK2, Denmark 2, Dänemark 2, 10YDK-2--------M
ES, Spain, 10YES-REE------0
FI, Finland, 10YFI-1--------U
FR, France, Frankreich, 10YFR-RTE------C
HU, Hungary, Ungarn, 10YHU-MAVIR----U
IT-North, Northern Italy, Italien (Nord), 10Y1001A1001A73I
NL, Netherlands, Niederlande, 10YNL----------L
NO1, Norway 1, 10YNO-1--------2
NO2, Norway 2, Norwegen 2, 10YNO-2--------T
PL, Poland, Polen, 10YPL-AREA-----S
PT, Portugal, 10YPT-REN------W
SE3, Sweden 3, 10Y1001A1001A46L
SE4, Sweden 4, Schweden 4, 10Y1001A1001A47J
SI, Slovenia, Slowenien, 10YSI-ELES-----O
"""


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold().removeprefix("bzn|")))


_CODES = {_plain(name): row.split(",")[0] for row in _SAME.split("\n") for name in row.split(",")}


def _key(name: str) -> str:
    return _CODES.get(_plain(name)) or _plain(name)


def choose(names: Sequence[str], options: ReadOptions, what: str = "zones") -> str:
    """The one that was asked for, or the only one."""
    listed = ", ".join(map(quoted, names[:40])) + (", ..." if len(names) > 40 else "")
    if options.zone is None:
        if len(names) == 1:
            return names[0]
        raise PriceError(f"it holds several {what}. Set {options.prefix}zone to one of {listed}")
    asked = options.zone
    for found in (
        [name for name in names if name == asked],
        [name for name in names if _key(name) == _key(asked)],
        [name for name in names if _key(asked) in map(_key, name.replace("_", " ").split())],
    ):
        if len(found) == 1:
            return found[0]
    raise PriceError(
        f"{quoted(asked)} is not one of its {what}. Set {options.prefix}zone to one of {listed}"
    )
