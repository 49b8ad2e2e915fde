"""The tree matches docs/architecture.md, and the manual's links lead somewhere."""

import re

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "sparkalign"
LAYERS = [
    re.findall(r"`(\w+)(?:/|\.py)`", line.split("|")[2])
    for line in (ROOT / "docs/architecture.md").read_text().splitlines()
    if re.match(r"\| \d+ \|", line)
]
LAYER_OF = {name: layer for layer, names in enumerate(LAYERS) for name in names}
SOURCES = [
    path for path in sorted(PACKAGE.rglob("*.py")) if not (path.parent == PACKAGE and path.name.startswith("__"))
]


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_the_page_lists_every_part():
    assert set(LAYER_OF) == set(map(part_of, SOURCES))


def test_imports_point_down_and_only_the_engine_knows_spark():
    for path in SOURCES:
        text, part = path.read_text(), part_of(path)
        imported = set(re.findall(r"from sparkalign(?:\.| import )(\w+)", text)) - {part}
        assert all(LAYER_OF[other] > LAYER_OF[part] for other in imported), (path, imported)
        assert part in ("engine", "ml") or not re.search(r"(from|import) pyspark", text), path


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([\w./-]+)[)#]", page.read_text()):
        assert (page.parent / target).exists(), target
