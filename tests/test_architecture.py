"""The tree matches docs/architecture.md, and the manual's links lead somewhere."""

import ast
import graphlib
import re
from collections import defaultdict

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "sparkalign"
LAYERS = [
    re.findall(r"`(\w+)(?:/|\.py)`", line.split("|")[2])
    for line in (ROOT / "docs/architecture.md").read_text().splitlines()
    if re.match(r"\| \d+ \|", line)
]
LAYER_OF = {name: layer for layer, names in enumerate(LAYERS) for name in names}
# By the parts of their names below `sparkalign`. Its own __init__ and __main__ stand above all layers.
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text())
    for path in sorted(PACKAGE.rglob("*.py"))
    if not (path.parent == PACKAGE and path.name.startswith("__"))
}
KNOW_SPARK = (("engine", "spark"), ("corpus", "dataframes"), ("ml",))


def imported_names(module):
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = ("sparkalign", *module)[: -node.level] if node.level else ()
            yield from ((*package, *(node.module or "").replace(".", " ").split(), alias.name) for alias in node.names)


def imported_modules(module):
    for top, *parts in imported_names(module):
        if top == "sparkalign":
            candidates = (*parts,), (*parts, "__init__"), (*parts[:-1],), (*parts[:-1], "__init__")
            yield next(candidate for candidate in candidates if candidate in MODULES)


def test_the_page_lists_every_part():
    assert set(LAYER_OF) == {module[0] for module in MODULES}


def test_imports_point_down():
    for module in MODULES:
        others = {other[0] for other in imported_modules(module)} - {module[0]}
        assert all(LAYER_OF[other] > LAYER_OF[module[0]] for other in others), (module, others)


def test_within_a_package_no_modules_or_subpackages_import_each_other():
    """A subpackage counts as one, so it lies wholly above or wholly below each of its neighbours."""
    graph = defaultdict(set)
    for module in MODULES:
        for other in set(imported_modules(module)) - {module}:
            depth = 1 + next(depth for depth, (a, b) in enumerate(zip(module, other, strict=False)) if a != b)
            graph[module[:depth]].add(other[:depth])
    assert {("model", "lexicon"), ("readers", "formats")} <= set(graphlib.TopologicalSorter(graph).static_order())


def test_few_modules_know_spark():
    for module in MODULES:
        if any(name[0] in ("pyspark", "py4j") for name in imported_names(module)):
            assert any(module[: len(allowed)] == allowed for allowed in KNOW_SPARK), module


@pytest.mark.parametrize("page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor
