"""A former module path. Import these names from `sides`."""

from sparkalign.readers.sides import as_sentences  # noqa: F401
