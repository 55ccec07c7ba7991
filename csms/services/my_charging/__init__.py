"""What a driver may see and change of their own, and how they sign in."""

from dataclasses import dataclass

from csms.services.my_charging.account import Accounts
from csms.services.my_charging.download import Downloads
from csms.services.my_charging.entrance import Entrance
from csms.services.my_charging.erasure import Erasure
from csms.services.my_charging.office import Office
from csms.services.my_charging.sign_ins import SignIns


@dataclass(frozen=True, slots=True, kw_only=True)
class MyChargingService:
    sign_ins: SignIns
    entrance: Entrance
    accounts: Accounts
    downloads: Downloads
    erasure: Erasure
    office: Office
