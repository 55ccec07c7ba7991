"""Round an amount to what can be paid."""

from decimal import ROUND_HALF_UP, Decimal

# ISO 4217: every other currency has two decimals.
_WHOLE = "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF"
_THOUSANDTHS = "BHD IQD JOD KWD LYD OMR TND"


def rounded(amount: Decimal, currency: str) -> Decimal:
    """To the currency's smallest coin, half up."""
    places = 0 if currency in _WHOLE.split() else 3 if currency in _THOUSANDTHS.split() else 2
    # The first rounding removes what dividing by a mean price leaves in the 28th digit.
    return round(amount, 12).quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP) + 0
