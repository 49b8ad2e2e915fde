"""Name the structured files that no reader takes, which would otherwise be aligned as lines of text."""

import re

from sparkalign.errors import SparkalignError
from sparkalign.readers.formats.interface import Format, Sample
from sparkalign.readers.formats.markup import root_tag
from sparkalign.readers.sides import BARS

_PAIR_FIRST = "Its cues are not sentences, and differ between languages. Pair the sentences first"
_CONVERT = "Convert it to JSON, PO or XLIFF"
_EXTRACT = "Save its sentences as plain text, one on each line"
_BEGINNINGS = {
    r"\s*(\d+\s*\n)?\d+:\d\d:\d\d[,.]\d+ *--> *\d": f"holds SRT subtitles. {_PAIR_FIRST}",
    r"WEBVTT(\s|$)": f"holds WebVTT subtitles. {_PAIR_FIRST}",
    r"\[Script Info\]\s": f"holds SubStation Alpha subtitles. {_PAIR_FIRST}",
    r"\{\\rtf1": f"is an RTF document. {_EXTRACT}",
    r"(?i)\s*<!doctype html": f"is a web page. {_EXTRACT}",
}
# A file of messages has the ending and some such lines, or under any other name hardly any other lines.
_MESSAGES = {
    "properties": (r"\s*[\w-]+([._][\w-]+)+\s*=", r"\s*\S+\s*[=:]", "a Java .properties file"),
    "strings": (r'\s*"[^"]+"\s*=\s*".*";', r'\s*"[^"]+"\s*=', "an Apple .strings file"),
    "ya?ml": (r"(?!)", r"\s*\S+:(\s|$)", "a YAML file"),
}


class Refused(Format):
    """Subtitles, documents, and files of messages other than JSON and PO."""

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Raise an error for such a file, and return False for any other."""
        if BARS not in sample.filled[0] and (problem := _problem(sample)):
            raise SparkalignError(f"{sample.name} {problem}.")
        return False


def _problem(sample: Sample) -> str | None:
    if root_tag(sample) == b"resources":
        return f"is an Android strings.xml file. {_CONVERT}"
    beginning = "\n".join(sample.filled[:3])
    for pattern, problem in _BEGINNINGS.items():
        if re.match(pattern, beginning) and "\t" not in sample.filled[0]:
            return problem
    lines = [line for line in sample.filled[:200] if not re.match(r"\s*([#!]|/[*/])", line)]
    for ending, (sure, likely, name) in _MESSAGES.items():
        if sample.is_named(ending) and any(re.match(likely, line) for line in lines):
            return f"is {name}. {_CONVERT}"
        if len(lines) > 2 and sum(bool(re.match(sure, line)) and "\t" not in line for line in lines) > 0.9 * len(lines):
            return f"is {name}. {_CONVERT}"
    return None
