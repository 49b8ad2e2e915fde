"""Find out whether the --init model already holds the text that is to be added, as after a retried job."""

import numpy as np
import pyarrow.compute as pc

from sparkalign.corpus.pair_keys import skeletons
from sparkalign.corpus.pair_sample import share_within
from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.vocabulary import Vocabulary
from sparkalign.errors import log
from sparkalign.model.parameters import Parameters

_NOTABLE_SHARE = 0.25  # unrelated texts of one kind share their set phrases


def is_repeated(init: Parameters, corpus: Corpus, sample: np.ndarray) -> bool:
    """Return whether the model holds all of the corpus, whose sample is given. Warn if it holds all or much of it."""
    share = share_within(sample, init.samples)
    if corpus.fingerprint in init.sources or (share == 1 and _has_the_words(init, corpus)):
        log.warning(
            "the --init model already holds this text, so nothing is added and no iteration is run. "
            "To train further on the same text, use --start."
        )
        return True
    if share >= _NOTABLE_SHARE:
        log.warning(
            f"the --init model already holds about {share:.0%} of these pairs, which will now count twice. "
            "Give it only the new text."
        )
    return False


def _has_the_words(init: Parameters, corpus: Corpus) -> bool:
    """Return whether the model has counted each word as often as the corpus has it. A sample can miss a few lines."""
    olds = [language.vocabulary for language in init.lexicon.languages]
    news = [Vocabulary.empty().including(counts, init.folding) for counts in corpus.token_counts()]
    for old, new, other in zip(olds, news, news[::-1], strict=True):
        more = new.words.filter(new.counts > np.append(old.counts, 0)[old.ids_of(new)])
        if init.settings.deduplicate and new.tokens < old.tokens:
            # A part of the text may be represented by other repeats than the whole, with other numbers and names.
            more = more.filter(pc.and_not(pc.not_equal(skeletons(more), ""), pc.is_in(more, other.words)))
        if len(more):
            return False
    return True
