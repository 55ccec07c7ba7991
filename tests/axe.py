"""axe-core, run in a page of the real browser."""

from functools import cache
from pathlib import Path

from tests.process import require

_SCRIPT = Path(__file__).parent / "interop/node_modules/axe-core/axe.min.js"
_RUN = """async () => (await axe.run({resultTypes: ["violations"]})).violations.flatMap(
  (rule) => rule.nodes.map((node) => `${rule.id} at ${node.target}: ${node.failureSummary}`))"""


@cache
def _source():
    return _SCRIPT.read_text(encoding="utf-8")


def violations(page):
    """By all of axe's default rules, in the page's present state and colours."""
    require(_SCRIPT.exists(), "axe-core is not installed; run `npm ci` in tests/interop")
    if not page.evaluate("'axe' in window"):
        page.evaluate(_source())  # The pages' policy would refuse it in a script element.
    return page.evaluate(_RUN)


def assert_accessible(page):
    """In dark and then in light colours, in which it leaves the page."""
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme, reduced_motion="reduce")
        found = violations(page)
        assert not found, f"in {scheme} colours:\n" + "\n".join(found)
