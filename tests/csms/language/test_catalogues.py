"""The catalogues are complete, and each way of not being so is noticed."""

from pathlib import Path

import pytest
from pydantic import ValidationError

import csms
from csms.config.model import SiteConfig
from csms.language import CatalogueError, Words, catalogue, extraction, languages, upkeep
from tests.csms.language.folders import catalogues_in

SOURCE = {
    "status.py": """
from csms.language import Words, later
FULL = later("Full")
def why(say: Words, n):
    return say("By {time}", time=1), say.count("{n} car", "{n} cars", n), say(FULL), "Not marked"
""",
    "web/templates/driver/a.html": """<p title="{{ say('Stop') }}">{{ other("No") }}</p>""",
    "web/static/driver/a.js": """// t("A comment")
const a = `${x ? `${t("Say \\"hi\\"")}` : /"/}`, b = split("No"), c = row.t("No");
const d = [...tn(
  "{n} bay", "{n} bays", 2)];""",
}
GERMAN = r"""
msgid ""
msgstr "Plural-Forms: nplurals=2; plural=(n != 1);\n"

msgid "Full"
msgstr "Voll"

msgid "By {time}"
msgstr "Bis {time}"

msgid "{n} car"
msgid_plural "{n} cars"
msgstr[0] "{n} Auto"
msgstr[1] "{n} Autos"

msgid "Stop"
msgstr "Stopp"

msgid "Say \"hi\""
msgstr "Grüßen"

msgid "{n} bay"
msgid_plural "{n} bays"
msgstr[0] "{n} Platz"
msgstr[1] "{n} Plätze"
"""


def uses_in(folder, files):
    for name, text in files.items():
        path = folder / "csms" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return extraction.uses(folder / "csms")


def saved(folder, text, name="de.po"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / name


@pytest.fixture
def wanted(tmp_path):
    return upkeep.template(uses_in(tmp_path, SOURCE))


def test_every_text_that_a_driver_reads_is_translated_into_every_language():
    """If this fails, run `make translations`, and fill in what it lists."""
    uses = extraction.uses(Path(csms.__file__).parent)
    assert {Path(use.file).suffix for use in uses} == {".py", ".html", ".txt", ".js"}
    assert upkeep.source_faults(uses) == []
    wanted, files = upkeep.template(uses), catalogue.files(catalogue.FOLDER)
    assert {"de", "fr", "nl"} <= {path.stem for path in files}
    assert [fault for path in files for fault in upkeep.faults(path, wanted)] == []


def test_texts_are_found_in_python_templates_and_scripts_and_nothing_else_is(tmp_path, wanted):
    assert len(wanted) == 6
    assert upkeep.faults(saved(tmp_path, GERMAN), wanted) == []


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ('msgid "Stop"\nmsgstr "Stopp"', "", "'Stop' is missing"),
        ('"Stopp"', '""', "'Stop' is not translated"),
        ('"Stopp"', '" "', "'Stop' is not translated"),
        ('msgstr[1] "{n} Autos"', "", "is not translated"),
        ('"{n} cars"', '"{n} vehicles"', "is missing"),
        ('msgid "Stop"', '#, fuzzy\nmsgid "Stop"', "'Stop' is fuzzy"),
        ('msgid "Stop"', 'msgid "Go"\nmsgstr "Los"\n\nmsgid "Stop"', "'Go' is obsolete"),
        ('msgid "Stop"', '#~ msgid "Go"\n#~ msgstr "Los"\n\nmsgid "Stop"', "'Go' is obsolete"),
        ("Bis {time}", "Bis {zeit}", "has {zeit}, which the English text does not"),
        ("Bis {time}", "Bis bald", "lacks {time}"),
        ("Bis {time}", "{time} {time.real}", "a brace that belongs to no placeholder"),
        ("{n} Autos", "Autos", "lacks {n}"),
        ('msgid "Say', '#: csms/status.py\nmsgid "Say', "is now used by a script"),
    ],
)
def test_each_kind_of_gap_fails_the_check(tmp_path, wanted, old, new, fault):
    [found] = upkeep.faults(saved(tmp_path, GERMAN.replace(old, new)), wanted)
    assert fault in found


@pytest.mark.parametrize(
    ("name", "text", "fault"),
    [
        ("a.py", 'say = 1\nsay(f"By {say}")', "a.py, line 2: a text built from pieces"),
        ("a.py", 'say = 1\nsay("By {time}", tim=1)', "no value is given for {time}"),
        ("a.py", 'say = 1\nsay("{x:.1f}", x=1)', "braces may hold only"),
        ("a.py", 'say = 1\nsay("A"), say.count("A", "As", 1)', "has another plural, or none"),
        ("templates/a.html", '{{ say("By " ~ x) }}', "built from pieces"),
        ("web/static/driver/a.js", "t(`By ${x}`)", "built from pieces"),
        ("web/static/driver/a.js", 't("By " + x)', "built from pieces"),
    ],
)
def test_a_text_that_no_catalogue_could_match_fails_the_check(tmp_path, name, text, fault):
    [found] = upkeep.source_faults(uses_in(tmp_path, {name: text}))
    assert fault in found


def test_an_update_keeps_translations_and_marks_a_reworded_text_for_review(tmp_path, wanted):
    path = saved(tmp_path, GERMAN.replace('"By {time}"', '"By: {time}"'))
    upkeep.update(path, wanted)
    assert upkeep.faults(path, wanted) == ["de.po: 'By {time}' is fuzzy"]
    once = path.read_bytes()
    upkeep.update(path, wanted)
    assert path.read_bytes() == once
    with catalogues_in(tmp_path):
        assert (Words.of("de")("Full"), Words.of("de")("By {time}", time=7)) == ("Voll", "By 7")


def test_a_new_language_is_one_file_and_has_its_own_plurals(tmp_path, wanted):
    path = saved(tmp_path, "", "pl.po")
    upkeep.update(path, wanted)
    assert len(upkeep.faults(path, wanted)) == 6
    text = path.read_text()
    for form, word in enumerate(["auto", "auta", "aut"]):
        text = text.replace(f'msgstr[{form}] ""', f'msgstr[{form}] "{{n}} {word}"', 1)
    saved(tmp_path, text, "pl.po")
    with catalogues_in(tmp_path):
        assert languages() == {"en": "English", "pl": "Polski"}
        say = Words.of("pl-PL")
        cars = [say.count("{n} car", "{n} cars", n) for n in (1, 2, 5, 12, 22)]
        assert cars == ["1 auto", "2 auta", "5 aut", "12 aut", "22 auta"]
        assert (say("Full"), say.money(4.1, "PLN")) == ("Full", "4,10\xa0zł")


def test_a_catalogue_saved_on_windows_reads_like_a_clean_one(tmp_path):
    clean = catalogue.read(saved(tmp_path, GERMAN)).texts
    windows = GERMAN.lstrip().replace("\n", " \r\n").encode("utf-8-sig")
    assert catalogue.read(saved(tmp_path, windows)).texts == clean
    assert clean['Say "hi"'] == ("Grüßen",)


@pytest.mark.parametrize(
    ("name", "text", "error"),
    [
        ("de.po", GERMAN.replace('"Voll"', '"Voll'), "de.po, line 6: expected"),
        ("de.po", GERMAN.replace('"Voll"', '"Ganz "voll""'), "de.po, line 6: expected"),
        ("de.po", GERMAN.replace("Bis {time}", "Bis {t}"), "de.po, line 8: the translation of"),
        ("de.po", GERMAN.replace("n != 1", "alert(1)"), "de.po: Plural-Forms"),
        ("de.po", GERMAN.replace("n != 1", "n"), "de.po: Plural-Forms"),
        ("de.po", GERMAN.encode("cp1252"), "de.po: save the file as UTF-8"),
        ("de.po", GERMAN.encode("utf-16"), "de.po: save the file as UTF-8"),
        ("german.po", GERMAN, "german.po: name the file by its language's code"),
    ],
    ids=range(8),
)
def test_a_broken_catalogue_is_refused_with_its_name_and_the_cause(tmp_path, name, text, error):
    with pytest.raises(CatalogueError, match=error):
        catalogue.read(saved(tmp_path, text, name))


def test_a_broken_catalogue_is_found_when_the_settings_are_read(tmp_path):
    saved(tmp_path, GERMAN.replace('"Voll"', '"Voll'))
    with catalogues_in(tmp_path), pytest.raises(ValidationError, match=r"de\.po, line 6"):
        SiteConfig(limit_amps=16)
