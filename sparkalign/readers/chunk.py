"""A former module path. Import these names from `tokens`."""

from sparkalign.readers.tokens import Chunk  # noqa: F401
