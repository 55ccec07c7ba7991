import pytest

from csms.config import ConfigError, load_config

SITE = '[site]\nname = "Süd"\nlimit_amps = 40\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, encoding, newline):
    config = load(tmp_path, (SITE + 'slot = "1h30m"\n').replace("\n", newline), encoding)
    assert (config.site.name, config.site.slot) == ("Süd", 5400)
    assert config.server.database == f"sqlite:///{tmp_path / 'csms.db'}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"\[site\]: missing"),
        ("[site]\n", "set limit_amps"),
        ("[site]\nlimit_amps = 40,5", "line 2.*decimal point"),
        ("[site]\nlimit_amps = nan", "limit_amps"),
        ("[site]\nlimit_amps = true", "limit_amps: must be a number"),
        (SITE + "limit_kW = 3", "limit_kW: unknown key; did you mean limit_kw"),
        (SITE + "slot = 15", "slot: 15 is no duration"),
        (SITE + 'slot = "0.5s"', "at least"),
        (SITE + 'timezone = "Mars"', "timezone: 'Mars' is no time zone"),
        (SITE + 'mechanism = "equal"', "unknown mechanism"),
        (SITE + 'mechanism = "optimal"', "future"),
        (SITE + 'mechanism = "edf"\n[mechanism]\nalpha = 1', r"\[mechanism\] alpha"),
        (SITE + 'mechanism = "marginal-cost"\n[mechanism]\nalpha = "x"', r"\[mechanism\].*alpha"),
        (SITE + '[[chargers]]\nid = "A"\nphases = 4', r"\[\[chargers\]\] number 1 \(A\) phases"),
        (SITE + '[[chargers]]\nid = "A"\n[[chargers]]\nid = "a"', "twice"),
        (SITE + '[[chargers]]\nid = "A"\ncircuit = "x"', "no circuit is called 'x'"),
        (SITE + '[[chargers]]\nid = "A"\nwiring = ["L1"]', "3 site phase"),
        (SITE + '[[circuits]]\nid = "a"\nparent = "a"\nlimit_kw = 1', "feeds itself"),
        (SITE + '[prices]\ntime_of_use = [{from = "7h", price = 1}]', "no time of day"),
        (SITE + '[prices]\ntime_of_use = [{from = "7:00", prize = 1}]', "did you mean price"),
        (SITE + "x = " + "[" * 5000, "nested|TOML"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message):
        load(tmp_path, text)


def test_a_mistyped_password_is_not_repeated(tmp_path):
    with pytest.raises(ConfigError) as error:
        load(tmp_path, SITE + '[[chargers]]\nid = "A"\npassword = 123456')
    assert "123456" not in str(error.value)
