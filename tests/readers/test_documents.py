"""TMX, XLIFF, gettext catalogues, WMT's test sets and zip archives."""

import gzip
import http.server
import threading
import zipfile

import pytest

from sparkalign.errors import SparkalignError
from tests.readers.test_reader import read

PAIRS = [(["the", "big", "cat"], ["猫", "&", "犬"]), None, (["a", "dog"], ["犬"])]
TMX = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE tmx SYSTEM "tmx14.dtd">
<tmx version="1.4"><header srclang="en-US"/><body>
<tu><tuv xml:lang="ja-JP"><note>no</note><seg>猫 &amp; 犬</seg></tuv>
 <tuv xml:lang="en-US"><seg>the <bpt i="1">&lt;b></bpt>b<hi>ig</hi><ept>/b</ept><ph>br</ph>cat</seg></tuv></tu>
<tu><tuv xml:lang="en-US"><seg>alone</seg></tuv></tu>
<tu><tuv lang="EN_GB"><seg>a&#x1E;
dog</seg></tuv><tuv lang="JA"><seg><![CDATA[犬]]></seg></tuv></tu>
</body></tmx>
"""
XLIFF_1 = """<xliff version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2">
<file source-language="en" target-language="ja"><body><group>
<trans-unit><source>the <g id="1">big</g><x/>cat</source><target>猫 &amp; 犬</target></trans-unit></group>
<trans-unit><source>alone</source><alt-trans><target>no</target></alt-trans></trans-unit></body></file>
<file source-language="ja-JP" target-language="en-GB"><body>
<trans-unit><source>犬</source><target><mrk mtype="seg">a dog</mrk></target></trans-unit></body></file></xliff>"""
XLIFF_2 = """<x:xliff xmlns:x="urn:oasis:names:tc:xliff:document:2.0" srcLang="en" trgLang="ja"><x:file><x:unit>
<x:segment><x:source>the <x:pc>big</x:pc> cat</x:source><x:target>猫 &amp; 犬</x:target></x:segment>
<x:ignorable><x:source>no</x:source></x:ignorable><x:segment><x:source>alone</x:source></x:segment></x:unit>
<x:unit><x:segment><x:source>a dog</x:source><x:target>犬</x:target></x:segment></x:unit></x:file></x:xliff>"""
WMT = """<?xml version="1.0"?><dataset><collection><doc>
<src lang="en"><p><seg id="1">the big cat</seg><seg id="2">alone</seg></p></src>
<hyp lang="ja"><seg id="1">no</seg></hyp><ref lang="ja"><p><seg id="1">猫 &amp; 犬</seg></p></ref>
<ref lang="ja"><seg id="1">no</seg></ref></doc>
<doc><src lang="en"><seg id="1">a dog</seg></src><ref lang="ja"><seg id="1">犬</seg></ref></doc>
</collection></dataset>"""
PO = r"""# A catalogue
msgid ""
msgstr "Language: ja_JP\n"
"Content-Type: text/plain; charset=UTF-8\n"

#: cat.c:1
msgctxt "menu"
msgid "the big\n"
"cat"
msgstr "猫 & 犬"

#, fuzzy
msgid "alone"
msgstr "no"

msgid "a dog"
msgid_plural "dogs"
msgstr[0] "犬"

#~ msgid "old"
#~ msgstr "no"
"""
DOCUMENTS = {"tmx": TMX, "xliff 1.2": XLIFF_1, "xliff 2": XLIFF_2, "wmt": WMT, "po": PO}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_line_for_each_unit_and_columns_pick_the_languages(name, file):
    path = file(DOCUMENTS[name])
    assert read(input=path) == read(input=path, columns="EN,ja", partitions=3) == PAIRS
    swapped = [pair and pair[::-1] for pair in PAIRS]
    assert read(input=path, columns="ja,en") == read(input=path, columns="2,1") == swapped
    with pytest.raises(SparkalignError, match=r"no column 'de'.*ja"):
        read(input=path, columns="en,de")


@pytest.mark.parametrize("name", ["tmx", "po"])
@pytest.mark.parametrize("encoding", ["UTF-16", "UTF-16BE", "Shift_JIS", "EUC-JP", "utf-8-sig"])
def test_the_declared_encoding_is_used(name, encoding, file):
    text = DOCUMENTS[name].replace("UTF-8", encoding).replace("\n", "\r\n")
    assert read(input=file(gzip.compress(text.encode(encoding)))) == read(input=file(text.encode(encoding))) == PAIRS


def test_a_false_declaration_is_passed_over(file):
    assert read(input=file(TMX.replace("UTF-8", "UTF-16"))) == PAIRS


def tmx(*units, before=""):
    variant = '<tuv xml:lang="{}"><seg>{}</seg></tuv>'.format
    body = "".join(f"<tu>{''.join(map(variant, unit, unit.values()))}</tu>" for unit in units)
    return f"{before}<tmx><body>{body}</body></tmx>"


def test_languages_and_their_regions(file, caplog):
    path = file(tmx({"en": "a", "zh-CN": "b", "zh-TW": "c", "de": "d"}, {"en": "e", "zh-CN": "f"}))
    assert read(input=path, columns="en-GB,zh_tw") == [(["a"], ["c"]), None]
    with pytest.raises(SparkalignError, match="en, zh-CN, zh-TW, de"):
        read(input=path)
    late = file(tmx(*[{"en": "a", "fr": "é" * 200}] * 5000, {"en": "b", "de": "c"}))  # one line of 2 MB
    assert read(input=late, columns="en,de") == [None] * 5000 + [(["b"], ["c"])]
    assert read(input=late)[:-1] == [(["a"], ["é" * 200])] * 5000 and "also has de" in caplog.text


def test_a_long_catalogue_is_read_in_batches(file):
    entries = "".join(f'#, c-format\nmsgid "a{n}"\nmsgstr "b\u2028{n}"\n\n' for n in range(40_000))
    assert read(input=file(entries)) == [([f"a{n}"], [f"b\u2028{n}"]) for n in range(40_000)]
    with pytest.raises(SparkalignError, match="line 160001: not valid in a gettext catalogue"):
        read(input=file(entries + "junk\n"))


def test_no_dtd_is_fetched_and_no_entity_expanded(file, caplog):
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        doctype = f'<!DOCTYPE tmx SYSTEM "http://127.0.0.1:{server.server_port}/tmx.dtd">'
        assert read(input=file(tmx({"en": "&x;", "fr": "b"}, before=doctype))) == [(["&x;"], ["b"])]
        server.shutdown()
    assert not asked and "&x;" in caplog.text
    for entity in ('"text"', f'SYSTEM "{file("mine", "other")}"'):
        with pytest.raises(SparkalignError, match="declares an entity"):
            read(input=file(tmx({"en": "&x;", "fr": "b"}, before=f"<!DOCTYPE tmx [<!ENTITY x {entity}>]>")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TMX[:-40], r"line \d+: broken XML"),
        ('<?xml version="1.0"?><html></html>', "XML, but not TMX"),
        ('<srcset>\n<seg id="1">a</seg>\n</srcset>', "--source FILE --target FILE"),
        (tmx({"en": "<hi>" * 2000}), "nested"),
    ],
    ids=["cut", "other", "one side", "deep"],
)
def test_a_document_that_cannot_be_read_says_why(text, message, file):
    with pytest.raises(SparkalignError, match=message):
        read(input=file(text))


def test_markup_within_a_corpus_is_text(file):
    assert read(input=file("<tmx> a ||| <tmx> b\n")) == [(["<tmx>", "a"], ["<tmx>", "b"])]


def test_seg_files_give_a_line_for_each_segment(file):
    left = file('<srcset>\n<doc>\n<p>\n<seg id="1">a &amp; b < c</seg>\n<seg id="2">\nd\n</seg>\n</doc>', "src.sgm")
    right = "<refset>\n<DOC>\n<seg id=1>x & y</seg><seg id=2>z</seg>\n</DOC>\n"
    expected = [(["a", "&", "b", "<", "c"], ["x", "&", "y"]), (["d"], ["z"])]
    assert read(source=left, target=file(right)) == read(source=left, target=file("x & y\nz\n")) == expected
    for broken, message in [(right.replace("id=2", "id=3"), "ids"), (right.replace("y</seg>", "y"), "line 3: a <seg>")]:
        with pytest.raises(SparkalignError, match=message):
            read(source=left, target=file(broken))


def test_an_opus_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "en-fr.txt.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in {"README": "no", "B.en-fr.fr": "z\n", "B.en-fr.en": "c\n", "A.en-fr.ids": "1\n2\n"}.items():
            archive.writestr(name, text)
        for name, text in {"A.en-fr.en": "a\nb\n", "A.en-fr.fr": "x\ny\n", "__MACOSX/._A.en": "no"}.items():
            archive.writestr(name, text)
    assert read(input=archive.filename, extensions="en,fr") == [(["a"], ["x"]), (["b"], ["y"]), (["c"], ["z"])]
    with pytest.raises(SparkalignError, match=r"It holds README, B\.en-fr\.fr"):
        read(input=archive.filename, extensions="de,es")
    with pytest.raises(SparkalignError, match="--extensions"):
        read(input=archive.filename)
