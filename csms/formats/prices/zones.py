"""Choose one bidding zone, by its code or by the name that a source gives it."""

import re
import unicodedata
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
EE, Estonia, Eesti, 10Y1001A1001A39I
ES, Spain, España, español, 10YES-REE------0
FI, Finland, Soome, 10YFI-1--------U
FR, France, Frankreich, 10YFR-RTE------C
HU, Hungary, Ungarn, 10YHU-MAVIR----U
IT-North, Northern Italy, Italien (Nord), 10Y1001A1001A73I
LT, Lithuania, Leedu, 10YLT-1001A0008Q
LV, Latvia, Läti, 10YLV-1001A00074
NL, Netherlands, Niederlande, 10YNL----------L
NO1, Norway 1, 10YNO-1--------2
NO2, Norway 2, Norwegen 2, 10YNO-2--------T
PL, Poland, Polen, 10YPL-AREA-----S
PT, Portugal, portugués, 10YPT-REN------W
SE3, Sweden 3, 10Y1001A1001A46L
SE4, Sweden 4, Schweden 4, 10Y1001A1001A47J
SI, Slovenia, Slowenien, 10YSI-ELES-----O
"""


def _plain(name: str) -> str:
    return "".join(
        filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold().removeprefix("bzn|"))
    )


_CODES = {_plain(name): row.split(",")[0] for row in _SAME.split("\n") for name in row.split(",")}


def _key(name: str) -> str:
    return _CODES.get(_plain(name)) or _plain(name)


def _find(names: Sequence[str], asked: str) -> str | None:
    if asked in names:
        return asked
    key = _key(asked)
    for found in (
        (name for name in names if _key(name) == key),
        (name for name in names if key in map(_key, re.split(r"[\s_]+", name))),
        (name for name in names if not asked.isascii() and asked in name),
    ):
        if len(matches := list(found)) == 1:
            return matches[0]
    return None


class Choice:
    """The zone that was asked for. `NORTH+Total` makes two choices, as of a row and a column."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._asked = options, options.zone
        self._parts = [] if self._asked is None else [self._asked]
        if self._asked and "+" in self._asked:
            self._parts += [part.strip() for part in self._asked.split("+")]
        self._taken: list[str] = []
        self._offered: list[str] = []

    def find(self, names: Sequence[str]) -> tuple[str, str] | None:
        """The part of what was asked for that is one of these, and that name."""
        exact = ((part, part) for part in self._parts if part in names)
        near = ((part, name) for part in self._parts if (name := _find(names, part)))
        return next(exact, None) or next(near, None)

    def among(self, names: Sequence[str], what: str = "zones") -> str:
        if found := self.find(names):
            return self._take(*found)
        raise self._unknown(names, what)

    def take_exactly(self, *names: str) -> str | None:
        return next((self._take(name, name) for name in names if name in self._parts), None)

    def offer(self, name: str, *, is_zone: bool) -> None:
        """The only one of its kind in the file."""
        if found := self.find([name]):
            self._take(*found)
        elif is_zone:
            self._offered.append(name)

    def made(self, notes: list[str]) -> str | None:
        """What was chosen. Raises if the file is of another zone than was asked for."""
        if self._parts and (self._offered or self._taken):
            raise self._unknown(self._offered, "zones")
        if self._parts:
            notes.append(f"The file names no zone, so {self._options.name('zone')} chose nothing.")
        return "+".join(self._taken) or next(iter(self._offered), None)

    def _take(self, part: str, name: str) -> str:
        self._parts = (
            [] if part == self._asked else [p for p in self._parts if p not in (part, self._asked)]
        )
        self._taken.append(name)
        return name

    def _unknown(self, names: Sequence[str], what: str) -> PriceError:
        # In full, since it is to be copied.
        whole = [repr("+".join([*self._taken, name])[:200]) for name in names[:40]]
        listed = ", ".join(whole or [repr("+".join(self._taken))]) + ", ..." * (len(names) > 40)
        cure = f"Set {self._options.name('zone')} to one of {listed}"
        if self._parts:
            return PriceError(f"{quoted(self._parts[-1])} is not one of its {what}. {cure}")
        return PriceError(f"it holds several {what}. {cure}")


def choose(names: Sequence[str], options: ReadOptions) -> str:
    """The one that was asked for, or the only one."""
    return names[0] if len(names) == 1 and options.zone is None else Choice(options).among(names)
