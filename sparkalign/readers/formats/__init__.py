"""Formats whose records are not lines. Each is streamed once into lines, which the rest of the reader takes."""

from sparkalign.readers.formats.document import Document
from sparkalign.readers.formats.kinds import document_kind

__all__ = ["Document", "document_kind"]
