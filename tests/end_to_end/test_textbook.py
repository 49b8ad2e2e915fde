"""The first corpus that a new user tries."""

import pytest

import sparkalign
from tests.helpers import parse_links
from tests.textbook import CORPORA, pairs_and_links


@pytest.mark.parametrize(("name", "copies"), [*((name, 1) for name in CORPORA), ("adjectives", 20), ("colours", 200)])
@pytest.mark.parametrize("refine", [True, False])
def test_the_default_gets_it_right(name, copies, refine):
    pairs, links = pairs_and_links(name)
    model = sparkalign.train(pairs * copies, refine=refine)
    assert [model.align(*pair) for pair in pairs] == list(map(parse_links, links))
