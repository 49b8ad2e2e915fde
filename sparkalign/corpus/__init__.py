"""Sentence pairs as numbers: vocabularies, the Parquet corpus and the groups that kernels work on."""
