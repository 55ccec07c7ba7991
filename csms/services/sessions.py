"""Describe sessions, and take drivers' requests."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from zoneinfo import ZoneInfo

from csms.billing.service import Billing
from csms.config import Settings
from csms.config.fields import as_blocks
from csms.services.fields import utc
from csms.services.power import PresentPower
from csms.services.records import Records
from csms.services.refusals import Conflict, Invalid, NotFound
from csms.services.session_models import ReadingOut, RequestIn, SessionOut, SettleIn, promise_of
from csms.site.active_sessions import ActiveSessions
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Request, Session
from csms.site.transactions import Transactions
from csms.site.wishes import Wishes
from csms.store import queries
from mechanisms.market import Battery
from mechanisms.protocol import exact

LONGEST_STAY_DAYS = 60


class SessionService:
    def __init__(
        self,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        wishes: Wishes,
        billing: Billing,
        transactions: Transactions,
        power: PresentPower,
        records: Records,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._sessions = sessions
        self._wishes = wishes
        self._billing = billing
        self._transactions = transactions
        self._power = power
        self._records = records
        self._clock = clock

    def describe(self, session: Session) -> SessionOut:
        wish = self._wishes.of(session) if session.active else None
        bill = self._billing.bill(session)
        return SessionOut(
            id=session.id,
            charger=session.charger,
            connector=session.connector,
            state="active" if session.active else "ended",
            tag=session.tag,
            driver=session.driver,
            name=session.holder or "",
            authorised=session.authorised,
            started_at=utc(session.started_at),
            ended_at=None if session.ended_at is None else utc(session.ended_at),
            energy_wh=session.imported.total_wh,
            exported_wh=session.exported.total_wh,
            soc=session.soc,
            power_w=self._power.of(session),
            limit_w=session.draw.limit_w if session.active else None,
            departure=utc(wish.departure) if wish else None,
            remaining_kwh=round(wish.energy_kwh, 3) if wish else None,
            wish_from=wish.source if wish else None,
            promise=promise_of(session),
            held=session.doubt,
            payment=bill.payment + session.account.adjusted,
            adjusted=session.account.adjusted,
            blocking_fee=bill.fee,
            export_credit=bill.export_credit,
            cost=round(bill.cost, 6),
            currency=session.account.currency,
        )

    async def find(self, session_id: int) -> Session:
        """Running or ended. Raises `NotFound`."""
        session = await self._records.read(lambda db: queries.get_session(db, session_id))
        if session is None:
            raise NotFound(f"there is no session {session_id}")
        return self._sessions.by_id.get(session_id, session)

    @asynccontextmanager
    async def editing(self, session_id: int) -> AsyncIterator[Session]:
        """Its charger's late messages wait until the block is over. Raises `NotFound`."""
        async with self._transactions.editing(await self.find(session_id)) as session:
            yield session

    async def running(self, session_id: int) -> Session:
        """Raises `NotFound` or `Conflict`."""
        session = self._sessions.by_id.get(session_id)
        if session is None:
            await self.find(session_id)
            raise Conflict(f"session {session_id} has ended")
        return session

    async def readings(self, session_id: int) -> list[ReadingOut]:
        """In the order in which they came. Raises `NotFound`."""
        await self.find(session_id)
        found = await self._records.read(lambda db: queries.readings_of(db, [session_id]))
        return [
            ReadingOut(
                at=utc(r.at),
                role=r.role,
                register_wh=r.import_wh,
                export_register_wh=r.export_wh,
                power_w=r.power_w,
            )
            for r in found.get(session_id, ())
        ]

    async def settle(self, session_id: int, body: SettleIn) -> SessionOut:
        """Book a held bill, and return once that is durable. Raises `NotFound` or `Conflict`."""
        session = await self.find(session_id)
        if session.active:
            raise Conflict(f"session {session_id} is running. Wait for its end, or close it")
        if body.energy_wh is None and (signed := session.signed) and signed.has_other_figure:
            raise Conflict(f"{signed.doubt} Give energy_wh, to say which figure is to be billed")
        totals = (None if wh is None else exact(wh) for wh in (body.energy_wh, body.exported_wh))
        settled = await self._transactions.settle_held(session, *totals)
        if settled is None:
            raise Conflict(f"the bill of session {session_id} is not held")
        return self.describe(settled)

    async def check_signed(self, session: Session) -> None:
        await self._transactions.check_signed(session)

    def id_at(self, name: str, connector: str) -> int:
        """Of the session that runs at a bay. Raises `NotFound` or `Conflict`."""
        charger = self._chargers.get(name)
        numbers = {str(number): number for number in charger.connectors} if charger else {}
        if charger is None or connector not in numbers:
            raise NotFound(f"there is no connector {connector!r} on charger {name!r}")
        session = self._sessions.by_bay.get((charger.id, numbers[connector]))
        if session is None:
            raise Conflict("no session runs at this bay")
        return session.id

    async def request(self, session_id: int, body: RequestIn) -> SessionOut:
        """Replace the driver's request. Raises `NotFound`, `Conflict` or `Invalid`."""
        session = await self.running(session_id)
        departure = body.departure
        if departure.tzinfo is None:
            departure = departure.replace(tzinfo=ZoneInfo(self._config.site.timezone))
        now = utc(self._clock())
        if departure <= now:
            raise Invalid(f"departure is in the past: it is now {now.isoformat()}")
        if (departure - now).days >= LONGEST_STAY_DAYS:
            raise Invalid(f"departure is more than {LONGEST_STAY_DAYS} days away")
        request = Request(
            departure=departure.timestamp(),
            energy_kwh=body.energy_kwh,
            values=as_blocks(body.values),
            delay_cost=body.delay_cost,
            battery=Battery(**body.battery.model_dump()) if body.battery else None,
        )
        await self._transactions.request(session, request)
        return self.describe(session)
