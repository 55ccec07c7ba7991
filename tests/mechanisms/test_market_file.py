"""Reading and writing market files, and the text that they come in."""

import codecs
import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mechanisms import MarketError, market_to_dict, read_market
from mechanisms.market_file import read_market_lines
from mechanisms.market_json import MAX_BYTES
from mechanisms.text import decode

WHOLE = {
    "slot_minutes": 30,
    "slots": 3,
    "limit_kw": [10, None, 0],
    "price": [0.1, -0.2, 0.3],
    "sell_price": 0.05,
    "marginal_costs": [[0.1, 0.2], [0.3], [0.5, 0.4]],
    "unit_kw": 3,
    "circuits": {"board": 7},
    "price_model": {
        "buy": [0.1, 0.3],
        "sell": [0.0, 0.2],
        "transition": [[0.5, 0.5], [1, 0]],
        "states": [0, 1, 0],
    },
    "options": {"alpha": 1.5},
    "cars": [
        {
            "id": "Zoë",
            "arrival": 0,
            "departure": 3,
            "max_kw": 4,
            "values": [{"kwh": 60, "price": 0.6}, {"kwh": 3, "price": 0.25}],
            "leaves": 2,
            "driver": "zoë",
            "shares": {"board": 0.5},
        },
        {
            "id": "b",
            "arrival": 1,
            "departure": 3,
            "max_kw": 4,
            "energy_kwh": 4,
            "delay_cost": 2,
            "battery": {"kwh": 5, "min_kwh": 2, "max_kwh": 9, "discharge_kw": 3, "wear_cost": 0.1},
        },
    ],
}
GONE = object()


def changed(path, value):
    data = place = copy.deepcopy(WHOLE)
    *parents, last = [int(key) if key.isdigit() else key for key in path.split("/")]
    for key in parents:
        place = place[key]
    if value is GONE:
        del place[last]
    else:
        place[last] = value
    return data


def paths(data, prefix=""):
    if isinstance(data, dict | list):
        for key, entry in data.items() if isinstance(data, dict) else enumerate(data):
            yield f"{prefix}{key}"
            yield from paths(entry, f"{prefix}{key}/")


def mistake(source):
    with pytest.raises(MarketError) as caught:
        read_market(source)
    return str(caught.value)


def test_a_market_with_every_key_is_written_back_as_it_was_read():
    assert json.loads(json.dumps(market_to_dict(read_market(WHOLE)))) == WHOLE


def test_what_is_left_out_means_no_limit_and_a_price_of_zero():
    market = read_market({"slot_minutes": 30, "cars": WHOLE["cars"][1:]})
    assert market.supply.limit_kw.tolist() == [float("inf")] * 3
    assert market.supply.price.tolist() == market.supply.sell_price.tolist() == [0] * 3


def test_a_price_model_alone_sets_the_prices_by_its_states():
    supply = read_market(
        {"slot_minutes": 60, "cars": [], "price_model": WHOLE["price_model"]}
    ).supply
    assert (supply.price.tolist(), supply.sell_price.tolist()) == ([0.1, 0.3, 0.1], [0, 0.2, 0])


@pytest.mark.parametrize(
    ("path", "value", "place", "cure"),
    [
        ("cars/0/values/1/price", 0.7, "car 'Zoë': values[1].price", "falling order"),
        ("cars/0/values/0/kwh", float("nan"), "car 'Zoë': values[0].kwh", "finite"),
        ("cars/0/values/0/kwh", -1, "car 'Zoë': values[0].kwh", "at least 0"),
        ("cars/0/max_kw", "3,7", "car 'Zoë': max_kw", "without quotes"),
        ("cars/0/max_kw", True, "car 'Zoë': max_kw", "Write a number"),
        ("cars/0/max_kw", 10**400, "car 'Zoë': max_kw", "finite"),
        ("cars/0/max_kw", GONE, "car 'Zoë': max_kw", "Add it"),
        ("cars/0/values", GONE, "car 'Zoë': asks for nothing", "Add values"),
        ("cars/0/depature", 3, "car 'Zoë': depature", "Did you mean departure"),
        ("cars/0/arrival", 0.5, "car 'Zoë': arrival", "whole number"),
        ("cars/0/shares", {"bored": 1}, "car 'Zoë': shares.bored", "Add it to circuits"),
        ("cars/1/departure", 0, "car 'b': departure", "at least 2"),
        ("cars/1/departure", 4, "car 'b': departure", "raise slots"),
        ("cars/1/leaves", 0, "car 'b': leaves", "at least 1"),
        ("cars/1/energy_kwh", 4.1, "car 'b': energy_kwh", "raise max_kw"),
        ("cars/1/battery/max_kwh", 8, "car 'b': energy_kwh", "raise battery.max_kwh"),
        ("cars/1/battery/kwh", 10, "car 'b': battery.kwh", "raise max_kwh"),
        ("cars/1/id", "Zoë", "car 'Zoë': id", "of its own"),
        ("cars/1/id", "\ud800", "cars[1]: id", "Retype"),
        ("cars/1/id", GONE, "cars[1]: id", "Add it"),
        ("price", [1, 2], "price", "3 in all"),
        ("limit_kw/0", -1, "limit_kw[0]", "at least 0"),
        ("unit_kw", GONE, "unit_kw", "Add"),
        ("marginal_costs/1", [], "marginal_costs[1]", "at least one"),
        ("price_model/transition/0", [0.5, 0.6], "price_model.transition[0]", "add up to 1"),
        ("price_model/states/2", 2, "price_model.states[2]", "at most 1"),
        ("options/alpha", float("inf"), "options.alpha", "finite"),
        ("slots", 10**8, "slots", "at most 200,000"),
        ("slot_minutes", 0, "slot_minutes", "above 0"),
        ("limit", 3, "limit", "Did you mean limit_kw"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_its_cure(path, value, place, cure):
    message = mistake(json.dumps(changed(path, value)))
    assert message.startswith(place)
    assert cure in message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (json.dumps(WHOLE).replace('"leaves"', '"max_kw"'), "car 'Zoë': max_kw: is given twice"),
        ('{"slots": 1,\n}', "Remove the comma"),
        ('{\n// note\n"slots": 1}', "line 2, column 1"),
        ("{'slots': 1}", "double quotes"),
        ("{}\n{}", ".jsonl"),
        ('{"cars": [', "ends too soon"),
        (" \n", "is empty"),
        ("[]", "not an object"),
        ("[" * 100_000, "nested"),
        (
            '{"slot_minutes": 1, "cars": [], "options": {"a": ' + "[" * 40 + "]" * 40 + "}}",
            "nested",
        ),
        ('{"slot_minutes": ' + "9" * 9000 + ', "cars": []}', "slot_minutes"),
    ],
    ids=lambda value: value[:24],
)
def test_text_that_is_no_market_is_explained(text, expected):
    assert expected in mistake(text)


def test_a_file_or_a_result_too_large_to_hold_is_refused():
    assert "larger than 64 MiB" in mistake(bytes(MAX_BYTES + 1))
    long_stay = {"arrival": 0, "departure": 200_000, "max_kw": 1, "energy_kwh": 1}
    cars = [{"id": number, **long_stay} for number in range(51)]
    assert "stays add up" in mistake({"slot_minutes": 1, "cars": cars})


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(list(paths(WHOLE))), JUNK)
def test_any_value_in_any_place_is_refused_or_survives_a_round_trip(path, value):
    try:
        data = market_to_dict(read_market(json.dumps(changed(path, value))))
    except MarketError:
        return
    assert market_to_dict(read_market(json.dumps(data, allow_nan=False))) == data


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_unicode_files_read_alike_however_they_were_saved(encoding, mark, newline):
    line = json.dumps(WHOLE, ensure_ascii=False)
    data = (mark + newline.join([line, "", line, ""])).encode(encoding)
    read = [(number, market_to_dict(market)) for number, market in read_market_lines(data)]
    assert read == [(1, WHOLE), (3, WHOLE)]


def test_a_mistake_among_lines_names_its_line():
    text = "\n".join([json.dumps(WHOLE), "", json.dumps(changed("cars/1/max_kw", -1))])
    with pytest.raises(MarketError, match="line 3: car 'b': max_kw"):
        list(read_market_lines(text))


@pytest.mark.parametrize(
    "data", ["a\r\nZoë".encode("cp1252"), codecs.BOM_UTF16_LE + "a\nb".encode("utf-16-le")[:-1]]
)
def test_bytes_that_are_not_unicode_are_refused_with_their_line(data):
    with pytest.raises(ValueError, match=r"line 2: .* Save the file as UTF-8"):
        decode(data)
