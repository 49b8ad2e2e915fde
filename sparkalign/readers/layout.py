"""A former module path. Import these names from `sides`."""

from sparkalign.readers.sides import BARS, Layout, json_record  # noqa: F401
