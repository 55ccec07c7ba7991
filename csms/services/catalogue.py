"""All the services of one site."""

from dataclasses import dataclass

from csms.services.bays import BayService
from csms.services.chargers import ChargerService
from csms.services.closing import ClosingService
from csms.services.dimming import DimmingService
from csms.services.guests import GuestService
from csms.services.history import HistoryService
from csms.services.limits import LimitService
from csms.services.money import MoneyService
from csms.services.my_charging import MyChargingService
from csms.services.notices import NoticeService
from csms.services.people import PeopleService
from csms.services.power import PresentPower
from csms.services.records import Records
from csms.services.sessions import SessionService
from csms.services.settings import SettingsService
from csms.services.signed_readings import SignedReadingService


@dataclass(frozen=True, slots=True, kw_only=True)
class Services:
    bays: BayService
    chargers: ChargerService
    closing: ClosingService
    limits: LimitService
    power: PresentPower
    records: Records
    sessions: SessionService
    settings: SettingsService
    people: PeopleService
    money: MoneyService
    notices: NoticeService
    history: HistoryService
    my_charging: MyChargingService
    guests: GuestService
    dimming: DimmingService
    signed_readings: SignedReadingService
