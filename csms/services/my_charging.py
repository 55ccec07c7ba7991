"""What a signed-in driver may see and change of their own."""


class MyChargingService:
    pass
