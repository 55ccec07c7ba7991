"""What drivers read, in their language. docs/contributor/translating.md describes it."""

from csms.language.catalogue import CatalogueError
from csms.language.words import Words, known_tag, languages, later

__all__ = ["CatalogueError", "Words", "known_tag", "languages", "later"]
