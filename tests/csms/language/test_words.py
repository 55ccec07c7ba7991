import random
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from babel.numbers import format_currency, format_decimal
from pydantic import ValidationError

from csms.config.model import SiteConfig
from csms.language import Words
from csms.language.choice import choose, site_languages

EVENING = datetime(2026, 3, 2, 17, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("switch", "phone", "site", "tag", "miles"),
    [
        (None, "de-CH,de;q=0.9,en;q=0.8", "en", "de-CH", False),
        (None, "de,en-US;q=0.7,en;q=0.3", "en", "de", False),
        (None, "en;q=0.2, NL-be ; Q=0.9, fr;q=0.5", "de", "nl-BE", False),
        (None, "de;q=0,fr", "de", "fr", False),
        (None, "pl-PL,pl;q=0.9,fr;q=0.1", "de", "fr", False),
        (None, "pl-PL,*;q=0.5", "nl", "nl", False),
        (None, "es-US", "en", "en", True),
        (None, "en-GB", "de", "en-GB", True),
        (None, "en-IE", "en-GB", "en-IE", False),
        (None, "en-Latn-US-u-ms-metric", "de", "en-US", True),
        (None, "", "en-US", "en-US", True),
        (None, "de;q=x,;;,../fr,nl;q=7," + "a" * 99999, "en", "en", False),
        ("fr", "en-GB", "en", "fr", True),
        ("de", "fr-CH,de-CH;q=0.5", "en", "de-CH", False),
        ("en", "de-DE", "en-US", "en-US", False),
        ("xx", "nl", "en", "nl", False),
    ],
    ids=range(16),
)
def test_the_switch_comes_before_the_phone_and_the_phone_before_the_site(
    switch, phone, site, tag, miles
):
    say = choose(switch, phone, site)
    assert (say.tag, say.miles) == (tag, miles)


@pytest.mark.parametrize(
    ("tag", "expected"),
    [
        ("en", "€1,234.50 | 2 Mar 2026, 17:05 | 100 km | 1 h 30 min"),
        ("en-GB", "€1,234.50 | 2 Mar 2026, 17:05 | 62 mi | 1 h 30 min"),
        ("en-US", "€1,234.50 | Mar 2, 2026, 5:05 PM | 62 mi | 1 h 30 min"),
        ("de", "1.234,50 € | 2. März 2026, 17:05 | 100 km | 1 Std. 30 Min."),
        ("fr", "1 234,50 € | 2 mars 2026, 17:05 | 100 km | 1 h 30 min"),
        ("nl", "€ 1.234,50 | 2 mrt 2026, 17:05 | 100 km | 1 uur 30 min"),
    ],
)
def test_sums_moments_and_distances_are_written_the_local_way(tag, expected):
    say = Words.of(tag)
    parts = say.money(1234.5, "EUR"), say.moment(EVENING), say.distance(100), say.duration(90)
    assert " ".join(" | ".join(parts).split()) == expected


@pytest.mark.parametrize("tag", ["en-GB", "en-IN", "de-AT", "nl-BE", "fr", "fr-CA", "nl"])
def test_figures_agree_with_babels_own(tag):
    dice, say, locale = random.Random(1), Words.of(tag), tag.replace("-", "_")
    for _ in range(100):
        amount = Decimal(dice.randrange(-(10**9), 10**9) // 10 ** dice.randrange(8)) / 100
        assert say.number(amount) == format_decimal(amount, locale=locale)
        assert say.money(amount, "EUR") == format_currency(amount, "EUR", locale=locale)


def test_halves_round_up_as_bills_do_and_nothing_is_minus_zero():
    say = Words.of()
    sums = say.money(1.005, "EUR"), say.money(-0.004, "EUR"), say.money(2.5, "JPY")
    assert sums == ("€1.01", "€0.00", "¥3")
    assert (say.price(0.3, "EUR"), say.price(0.31255, "EUR")) == ("€0.30", "€0.3126")
    assert (say.kwh(12), say.kwh(12.25), say.kwh(12, 3)) == ("12 kWh", "12.3 kWh", "12.000 kWh")


@pytest.mark.parametrize(
    ("tag", "typed", "number"),
    [
        ("de", "12,5", "12.5"),
        ("de", " 12.5 ", "12.5"),
        ("en", "0,35", "0.35"),
        ("en", "0,355", "0.355"),
        ("nl", ",5", "0.5"),
        ("de", "1,500", "1.5"),
        ("de", "1.234,5", "1234.5"),
        ("en", "1,234.5", "1234.5"),
        ("fr", "1\u202f234,5", "1234.5"),
        ("de", "1.500", None),
        ("en", "1,500", None),
        *(("de", typed, None) for typed in ["", "1,2,3", "1e3", "NaN", "5 kWh", "9" * 99]),
    ],
)
def test_a_typed_number_is_read_with_a_comma_or_a_point_but_never_guessed(tag, typed, number):
    assert Words.of(tag).read_number(typed) == (number and Decimal(number))


def test_a_value_is_not_searched_for_placeholders():
    assert Words.of("de")("{time} {day}", time="{day}", day=r"\1") == r"\1, {day}"


def test_the_sites_language_is_checked_and_spelt_one_way():
    assert SiteConfig(limit_amps=1, language="DE_ch").language == "de-CH"
    for wrong in ("German", "xx", ""):
        with pytest.raises(ValidationError, match=r"not one of the languages: en \(English\), de"):
            SiteConfig(limit_amps=1, language=wrong)
    with pytest.raises(ValidationError, match="'UK' is no country's code"):
        SiteConfig(limit_amps=1, language="en-UK")


def test_the_manager_is_offered_the_formats_of_the_sites_own_country():
    offered = site_languages("America/Chicago", "de-AT")
    assert offered["en-US"] == "English (United States)"
    assert {"en", "de", "fr", "nl", "de-AT"} < offered.keys()


def test_a_drivers_language_takes_the_sites_region_only_if_that_is_of_the_same_language():
    pairs = [("de", "de-CH"), ("de-AT", "de-CH"), ("fr", "de-CH"), (None, "en-US"), ("xx", None)]
    assert [Words.of(*pair).tag for pair in pairs] == ["de-CH", "de-AT", "fr", "en-US", "en"]
