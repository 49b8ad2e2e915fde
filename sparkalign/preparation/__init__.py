"""From the user's input to a prepared corpus."""

from sparkalign.preparation.request import choose_reading, open_or_prepare, open_or_scan, prepare

__all__ = ["choose_reading", "open_or_prepare", "open_or_scan", "prepare"]
