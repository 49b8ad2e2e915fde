"""Formats whose records are not lines. Each is streamed once into lines, which the rest of the reader takes."""

from sparkalign.text.documents.base import Document
from sparkalign.text.documents.kinds import document_kind

__all__ = ["Document", "document_kind"]
