"""The one list of input formats. To add a format, write its class in `formats/` and give it a line here."""

# A class is named by its path and imported on first use, so that the options, which need only the names, and the
# kernels, which are compiled again whenever a module that they import changes, depend on no format.
# Detection tries the last line first, so the list runs from the most general format to the most particular.
FORMATS = {
    "bars": "sparkalign.readers.formats.bars:Bars",
    "tsv": "sparkalign.readers.formats.tsv:Tsv",
    "plain-tsv": "sparkalign.readers.formats.tsv:PlainTsv",
    "quoted-tsv": "sparkalign.readers.formats.tsv:QuotedTsv",
    "csv": "sparkalign.readers.formats.delimited:Csv",
    "jsonl": "sparkalign.readers.formats.jsonl:JsonLines",
    "json": "sparkalign.readers.formats.json_document:JsonDocument",
    "parquet": "sparkalign.readers.formats.parquet:Parquet",
    "seg": "sparkalign.readers.formats.segments:Segments",
    "wmt": "sparkalign.readers.formats.wmt:WmtXml",
    "tmx": "sparkalign.readers.formats.tmx:Tmx",
    "xliff": "sparkalign.readers.formats.xliff:Xliff",
    "po": "sparkalign.readers.formats.gettext:Catalogue",
    "refused": "sparkalign.readers.formats.refused:Refused",
    "xlsx": "sparkalign.readers.formats.workbook:Workbook",
}
DETECTED_ONLY = ("seg", "wmt", "refused")  # --input-format does not offer these
# Of the files that are read in a folder or a zip archive. What a file holds is still detected from its content.
ENDINGS = r"txt|tsv|csv|jsonl|ndjson|json|parquet|xml|tmx|xlf|\w*xliff|po|xlsx|zip"
