"""What a driver may see and change of their own, and how they sign in."""

from dataclasses import dataclass

from csms.services.my_charging.sign_ins import SignIns


@dataclass(frozen=True, slots=True, kw_only=True)
class MyChargingService:
    sign_ins: SignIns
