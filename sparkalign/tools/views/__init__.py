"""Results for people to read: terminal grids, the HTML report and the bilingual lexicon."""
