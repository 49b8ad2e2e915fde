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
    "parquet": "sparkalign.readers.formats.parquet:Parquet",
    "seg": "sparkalign.readers.formats.segments:Segments",
    "wmt": "sparkalign.readers.formats.markup:WmtXml",
    "tmx": "sparkalign.readers.formats.markup:Tmx",
    "xliff": "sparkalign.readers.formats.markup:Xliff",
    "po": "sparkalign.readers.formats.gettext:Catalogue",
}
DETECTED_ONLY = ("seg", "wmt")  # --input-format does not offer these
