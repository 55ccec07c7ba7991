"""Round an amount to what can be paid."""

from decimal import ROUND_HALF_UP, Decimal

# ISO 4217: every other currency has two decimals.
_WHOLE = "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF"
_THOUSANDTHS = "BHD IQD JOD KWD LYD OMR TND"
_COINS = dict.fromkeys(_WHOLE.split(), Decimal(1))
_COINS |= dict.fromkeys(_THOUSANDTHS.split(), Decimal("0.001"))
_CENT = Decimal("0.01")


def rounded(amount: Decimal, currency: str) -> Decimal:
    """To the currency's smallest coin, half up."""
    # The first rounding removes what dividing by a mean price leaves in the 28th digit.
    return round(amount, 12).quantize(_COINS.get(currency, _CENT), ROUND_HALF_UP) + 0
