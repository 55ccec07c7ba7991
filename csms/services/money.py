"""Adjustments, invoices and credit notes."""


class MoneyService:
    pass
