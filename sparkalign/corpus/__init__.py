"""Sentence pairs as numbers: vocabularies, the Parquet corpus and the padded batches that kernels work on."""
