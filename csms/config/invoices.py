"""`[invoices]`: who issues them."""

from csms.config.fields import Strict


class InvoicesConfig(Strict):
    operator: str = ""
