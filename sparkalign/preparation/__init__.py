"""From the user's input to a prepared corpus."""

from sparkalign.preparation.request import open_or_prepare, prepare

__all__ = ["open_or_prepare", "prepare"]
