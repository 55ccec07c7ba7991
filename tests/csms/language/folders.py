"""Put other catalogues in force for a while."""

from contextlib import contextmanager
from unittest.mock import patch

from csms.language import catalogue
from csms.language.words import words


def _forget():
    catalogue.catalogues.cache_clear()
    words.cache_clear()


@contextmanager
def catalogues_in(folder):
    try:
        with patch.object(catalogue, "FOLDER", folder):
            _forget()
            yield
    finally:
        _forget()
