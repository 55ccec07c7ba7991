"""Which number of a date is the day, judged by all of a file's dates."""

from collections.abc import Callable, Iterable, Sequence

from csms.formats.timestamps import ORDERS, Stamp


def check_order(order: str | None) -> None:
    if order is not None and order not in ORDERS:
        raise ValueError(f"{order[:40]!r} is not a date order. Choose from: {', '.join(ORDERS)}.")


def settle_order(
    stamps: Iterable[tuple[int, str, Stamp]],
    oddities: Callable[[str], int],
    sequence: Sequence[Stamp],
) -> tuple[str, str | None]:
    """The order of day and month, and a note if it had to be inferred. Else `ValueError`.

    `stamps` has each date's line and text. `oddities` counts what an order would make absurd.
    `sequence` is the rows' dates, which may be sorted in only one order.
    """
    possible, proof, open_ones = set(ORDERS), "", []
    for line, text, stamp in stamps:
        if not possible <= stamp.dates.keys():
            if not possible & stamp.dates.keys():
                raise ValueError(
                    f"line {line}: {text[:40]!r} has its day and month in another order than "
                    f"{proof}. Correct it, or give --date-order to skip the rows that differ."
                )
            possible &= stamp.dates.keys()
            proof = f"{text[:40]!r} on line {line}"
        if len(set(stamp.dates.values())) > 1:
            open_ones.append((line, text, stamp))
    orders = [order for order in ORDERS if order in possible]
    doubt = next((one for one in open_ones if len({one[2].dates[o] for o in orders}) > 1), None)
    if doubt is None:
        return orders[0], None
    counts = {order: oddities(order) for order in orders}
    fewest = min(counts.values())
    orders = [order for order in orders if counts[order] <= 3 * fewest]
    why = "otherwise times that belong together would be weeks apart"
    if len(orders) > 1 and len(sequence) >= 10:  # Fewer could be in order by chance.
        orders = [order for order in orders if _is_sorted(sequence, order)] or orders
        why = "only then are the rows in order"
    if len(orders) == 1:
        return orders[0], f"Dates were read {ORDERS[orders[0]]}: {why}."
    line, text, stamp = doubt
    readings = " or ".join(f"{stamp.dates[o].day} {stamp.dates[o]:%B %Y}" for o in orders)
    raise ValueError(
        f"line {line}: the date in {text[:40]!r} is ambiguous: it could be {readings}. "
        f"Give --date-order {' or '.join(orders)}, or write the dates year first."
    )


def order_of_days_in_a_row(stamps: Sequence[Stamp]) -> str | None:
    """For a file that leaves out no day, as a market's prices do. None if it could be either.

    A number above 12 decides, or else which reading gives days that follow each other.
    """
    days = {order: {stamp.dates.get(order) for stamp in stamps} for order in ("dmy", "mdy")}
    if None in days["dmy"] or None in days["mdy"]:
        return max(days, key=lambda order: sum(order in stamp.dates for stamp in stamps))
    if all(stamp.dates["dmy"] == stamp.dates["mdy"] for stamp in stamps):
        return "dmy"
    for order, found in days.items():
        run = sorted(filter(None, found))
        if (run[-1] - run[0]).days == len(run) - 1 > 0:
            return order
    return None


def _is_sorted(stamps: Sequence[Stamp], order: str) -> bool:
    days = [stamp.dates[order] for stamp in stamps]
    return days in (sorted(days), sorted(days, reverse=True))
