"""What a session knows of its signed records, and whether they bear its bill out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal

from csms.site.registers import Register

LEAST_TOLERANCE_WH = Decimal(10)
"""Some meters write Wh and count in tens."""
_NOT_CHECKED = "The charger has not reported the stop, so its signed readings are not checked yet."
_NONE_CAME = (
    "A key is pinned for this meter, but the charger sent no signed readings."
    " Check that signing is switched on in the charger."
)


@dataclass(frozen=True, slots=True, kw_only=True)
class SignedRecord:
    """One record as it is stored. It is never changed."""

    at: float
    session: int
    data: bytes
    digest: str
    """Of all of it, by which a resend is known."""
    payload_digest: str
    """Of what is signed, by which it is known in another session, whatever its signature."""
    sent_key: str = ""
    """What the charger said its key is, which proves nothing."""
    card: str = ""
    """The `card_number` of the one that it names, if any."""
    first_in: int | None = None
    """When it is read back: another session that had it before."""
    names_another: bool = False
    """When it is read back: its card is known not to be its session's."""


def drivers_own(records: Iterable[SignedRecord]) -> list[SignedRecord]:
    """What a driver may have: neither a copy from another session, nor a record of another card."""
    return [each for each in records if each.first_in is None and not each.names_another]


@dataclass(frozen=True, slots=True, kw_only=True)
class PinnedKey:
    key: str
    serial: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Span:
    """One signed register, from the begin to the end."""

    begin_wh: Decimal
    end_wh: Decimal
    resolution_wh: Decimal

    @property
    def wh(self) -> Decimal:
        return self.end_wh - self.begin_wh

    def bears_out(self, billed: Register) -> bool:
        if abs(billed.total_wh - self.wh) <= max(self.resolution_wh, LEAST_TOLERANCE_WH):
            return True
        # A charger may pass on the same register with one decimal of a kWh.
        told = [billed.zero_wh, billed.zero_wh + billed.total_wh]
        return any(
            told == [(wh / 100).to_integral(way) * 100 for wh in (self.begin_wh, self.end_wh)]
            for way in (ROUND_DOWN, ROUND_HALF_UP)
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Finding:
    """What a session's records show by themselves. With a fault, they show no energy."""

    fault: str | None = None
    incomplete: bool = False
    """The fault is only that something has not come."""
    key: str | None = None
    serial: str = ""
    imported: tuple[Span, ...] = ()
    """The register that the transparency software goes by comes first."""
    exported: tuple[Span, ...] = ()
    remarks: tuple[str, ...] = ()
    """What an operator should know, though it holds no bill."""


@dataclass(kw_only=True)
class Evidence:
    """It is stored with its session. One with no pinned key and no record has none."""

    keys: list[PinnedKey] = field(default_factory=list)
    """Those that were pinned when it began, so that a new meter changes nothing for it."""
    count: int = 0
    withheld: int = 0
    """How many of them are not the driver's own. It is known once the session has ended."""
    size: int = 0
    has_end: bool = False
    left_out: bool = False
    """Records were too long or too many to keep."""
    finding: Finding | None = None
    """`None` until its records, as they are now, have been checked."""
    doubt: str | None = None
    """Why they hold the bill."""
    overruled: Finding | None = None
    """What the operator knew when they settled the bill."""
    erased: bool = False

    def __post_init__(self) -> None:
        self._digests: set[str] | None = None if self.count else set()

    @property
    def digests(self) -> set[str] | None:
        """Of its records, if they are in memory."""
        return self._digests

    @property
    def has_other_figure(self) -> bool:
        """Its bill is held though its records are good, so they show another energy."""
        return bool(self.doubt and self.finding and self.finding.imported)

    def remember(self, digests: set[str]) -> None:
        self._digests = digests

    def judge(self, imported: Register, exported: Register, *, ended: bool, stopped: bool) -> None:
        """The operator's figure stands, unless good records come later and contradict it."""
        finding = self.finding
        news = finding is not None and finding.fault is None and finding != self.overruled
        waived = not ended or (imported.by_operator and not news)
        self.doubt = None if waived else self.objection(imported, exported, stopped=stopped)

    def objection(self, imported: Register, exported: Register, *, stopped: bool) -> str | None:
        """Why an ended session's records do not bear out this energy."""
        if not self.keys:
            return None
        finding, nothing = self.finding, not (imported.total_wh or exported.total_wh)
        if nothing and (finding.incomplete if finding else not self.has_end):
            return None  # A start that came to nothing needs no proof.
        if finding is None:
            return "Its signed readings could not be checked yet." if stopped else _NOT_CHECKED
        if finding.fault:
            if finding.incomplete and self.left_out:
                return f"{finding.fault} Some records were too long or too many to keep."
            return finding.fault if self.count else _NONE_CAME
        for spans, billed, what in (
            (finding.imported, imported, ""),
            (finding.exported, exported, " given back"),
        ):
            if spans and not any(span.bears_out(billed) for span in spans):
                return (
                    f"The meter signed {spans[0].wh / 1000:,.3f} kWh{what}, but the bill is for"
                    f" {billed.total_wh / 1000:,.3f} kWh."
                )
        return None
