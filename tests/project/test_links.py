"""Every link in the README and the manual leads to a file, and to a heading in it."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", page.read_text(), re.M)}


def test_no_link_is_broken():
    links = [(page, *link) for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
             for link in re.findall(r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", page.read_text())]
    assert len(links) > 30

    def leads_somewhere(page, path, anchor):
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))
    assert [link for link in links if not leads_somewhere(*link)] == []
