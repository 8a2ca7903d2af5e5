# SPDX-License-Identifier: GPL-2.0
"""What the manual points to exists: pages, headings and files of the source tree. No guest."""

import os
import re

import pytest

from rio.vm import REPO

PAGES = [REPO / "README.md", *sorted((REPO / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(REPO)))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)}


def links(page):
    """Yield the file and the anchor, which may be empty, of each link within the manual."""
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / name).resolve() if name else page, anchor


@every_page
def test_links_resolve(page):
    # The packages install only the README and docs/, so a link must not lead anywhere else.
    installed = {REPO / "README.md", *(REPO / "docs").rglob("*")}
    assert [f"{os.path.relpath(target, REPO)}#{anchor}" for target, anchor in links(page)
            if target not in installed or anchor and anchor not in anchors(target)] == []


@every_page
def test_source_paths_exist(page):
    paths = re.findall(r"`((?:kmod|safesync|tools|faultinject|scripts|tests|debian)/[^` ]*)",
                       prose(page))
    assert [path for path in paths if "NAME" not in path and not (REPO / path).exists()] == []


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) - {target for target, _ in links(REPO / "README.md")} == set()
