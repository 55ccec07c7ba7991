"""The multiple Vickrey auction in plain Python, a seat and a bid at a time, as the paper has it.

Energy is free, every car has one value and can take the fastest class, and the limit is constant.
"""

from dataclasses import dataclass


@dataclass
class Bid:
    id: str
    kwh: float
    price: float
    delay_cost: float
    hours_left: float = 1e9


def deal_seats(speeds_kw, limit_kw):
    """One to each class in turn, until a turn has to leave a class out."""
    seats = [0] * len(speeds_kw)
    whole_turn = True
    while whole_turn:
        for rank, speed_kw in enumerate(speeds_kw):
            if speed_kw <= limit_kw + 1e-9:
                seats[rank] += 1
                limit_kw -= speed_kw
            else:
                whole_turn = False
    return seats


def auction(bids, speeds_kw, limit_kw, objective, held=()):
    """Each winner's (speed, price). `held` has the speed of each car that is still charging."""

    def rank_of(bid):
        urgency, price = round(bid.delay_cost / bid.kwh, 12), round(bid.price, 12)
        return (-urgency, -price) if objective == "delay" else (-price, -urgency)

    queue = sorted(bids, key=rank_of)
    free_kw, class_kw, head, won = limit_kw - sum(held), 0.0, 0, {}
    for speed_kw, seats in zip(speeds_kw, deal_seats(speeds_kw, limit_kw), strict=True):
        class_kw += (seats - list(held).count(speed_kw)) * speed_kw
        if speed_kw == speeds_kw[-1]:
            class_kw = free_kw
        accepted = []
        while head < len(queue) and speed_kw <= min(class_kw, free_kw) + 1e-9:
            accepted.append(queue[head])
            head += 1
            class_kw -= speed_kw
            free_kw -= speed_kw
        price = queue[head].price if head < len(queue) else 0.0
        price = min([price, *(bid.price for bid in accepted)])
        for bid in accepted:
            won[bid.id] = speed_kw, price
    return won


def search(bids, fastest_kw, limit_kw, most_classes=10):
    """The number of classes that earns most, and the revenue of each number."""
    revenues = {}
    for classes in range(1, most_classes + 1):
        speeds_kw = [fastest_kw * ((classes - rank) / classes) for rank in range(classes)]
        won = auction(bids, speeds_kw, limit_kw, "revenue")
        revenues[classes] = sum(
            won[bid.id][1] * min(bid.kwh, won[bid.id][0] * bid.hours_left)
            for bid in bids
            if bid.id in won
        )
    return max(revenues, key=lambda classes: round(revenues[classes], 9)), revenues


def run(data, speeds_kw, objective):
    """Steps 1 to 7 on a market file's plain data: each car's (kWh by slot, payment)."""
    hours = data["slot_minutes"] / 60
    cars = sorted(data["cars"], key=lambda car: car["arrival"])
    got = {car["id"]: [] for car in cars}
    won = {}
    for slot in range(max(car["departure"] for car in cars)):
        here = [car for car in cars if car["arrival"] <= slot < car["departure"]]
        left = {car["id"]: car["values"][0]["kwh"] - sum(got[car["id"]]) for car in here}
        held = [won[name][0] for name, kwh in left.items() if name in won and kwh > 1e-9]
        bids = [
            Bid(car["id"], left[car["id"]], car["values"][0]["price"], car["delay_cost"])
            for car in here
            if car["id"] not in won
        ]
        won |= auction(bids, speeds_kw, data["limit_kw"], objective, held)
        for name, kwh in left.items():
            got[name].append(min(kwh, won[name][0] * hours) if name in won else 0.0)
    return {name: (kwh, sum(kwh) * won.get(name, (0, 0))[1]) for name, kwh in got.items()}
