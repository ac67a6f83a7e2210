"""Each catalogue holds all that customers read, and is shipped as it is written. `make messages` mends most of this."""

import gettext
import io
import re
import subprocess
import sys
import zipfile
from importlib import import_module

import pytest
from django.utils.translation import to_locale

from tests.support import catalogues

each_language = pytest.mark.parametrize("language", catalogues.languages())


@pytest.fixture(autouse=True)
def empty_store():
    """These touch no table."""


@pytest.fixture(scope="module")
def in_source():
    return [each for each in catalogues.in_source() if each.id]


def forms_of(text):
    return [text] if isinstance(text, str) else list(text)


def messages_of(language):
    return [each for each in catalogues.read(language) if each.id]


def slots_in(text):
    """Placeholders, stray percent signs, and markup."""
    return sorted(re.findall(r"%\(\w+\)[sd]|%%?|<[^>]*>|[<>&]", text))


def as_loaded(compiled):
    return gettext.GNUTranslations(io.BytesIO(compiled))._catalog


@each_language
def test_a_catalogue_has_the_messages_of_the_source_and_no_others(language, in_source):
    def keys(messages):
        return {(each.context, *forms_of(each.id)) for each in messages}

    assert keys(messages_of(language)) == keys(in_source)


@each_language
def test_no_message_is_untranslated_or_fuzzy(language):
    assert [each.id for each in messages_of(language) if each.fuzzy or not all(forms_of(each.string))] == []


@each_language
def test_a_translation_has_the_placeholders_and_the_markup_of_its_message(language):
    mismatched = [
        text
        for each in messages_of(language)
        for text in forms_of(each.string)
        # A template puts a translation into an attribute without escaping it.
        if slots_in(text) != slots_in(forms_of(each.id)[-1]) or '"' in re.sub("<[^>]*>", "", text)
    ]
    assert mismatched == []


def test_placeholders_are_named_so_that_a_translation_can_reorder_them(in_source):
    assert [each.id for each in in_source if "%" in slots_in(forms_of(each.id)[-1])] == []


def test_no_message_hides_in_an_f_string_where_it_would_not_be_extracted():
    hidden = re.compile(r"""\bf["'].*\{[^{}]*\b(_|\w*gettext)\(""")
    assert [path for path in catalogues.sources() if hidden.search(path.read_text())] == []


@each_language
def test_a_language_gives_every_format_of_ours(language):
    def names(code):
        return {name for name in dir(import_module(f"custodian.formats.{to_locale(code)}.formats")) if name.isupper()}

    assert names("en") <= names(language)


def test_a_wheel_holds_each_catalogue_compiled_as_it_now_reads(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=catalogues.ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        for language in catalogues.languages():
            shipped = wheel.read(catalogues.path_of(language, "mo").relative_to(catalogues.ROOT).as_posix())
            written = catalogues.compiled(catalogues.read(language))
            # The header names the compiler's version.
            assert as_loaded(shipped) | {"": ""} == as_loaded(written) | {"": ""}
