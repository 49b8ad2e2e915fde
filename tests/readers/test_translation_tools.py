"""TMX and XLIFF as translation tools write them."""

import pytest

from sparkalign.errors import SparkalignError
from tests.readers.test_reader import read

TMX = '<tmx version="1.4"><header srclang="en"/><body><tu><tuv xml:lang="en">{}</tuv>'
TMX += '<tuv xml:lang="fr"><seg>x</seg></tuv></tu></body></tmx>'
XLIFF_1 = '<xliff version="1.2"><file source-language="en" target-language="fr"><body>{}</body></file></xliff>'
XLIFF_2 = '<xliff version="2.1" srcLang="en" trgLang="fr"><file id="f">{}</file></xliff>'
GOOD_1 = "<trans-unit><source>good</source><target>bon</target></trans-unit>"
GOOD_2 = "<unit><segment><source>good</source><target>bon</target></segment></unit>"


def texts(file, document):
    return [pair and " | ".join(map(" ".join, pair)) for pair in read(input=file(document))]


@pytest.mark.parametrize(
    ("variant", "text"),
    [
        ("<note>no</note>a <hi>b</hi><prop>no</prop>", "a b"),
        ("<seg>un<bpt i='1'>&lt;b></bpt>til<ept i='1'>&lt;/b></ept></seg>", "until"),
        ("<seg>a<ut>\\line </ut>b<it pos='begin'>&lt;br/></it>c<bpt i='1' type='lb'/>d</seg>", "a b c d"),
        ("<seg>a<ept i='1'>&lt;/li></ept>b</seg>", "a b"),
        ("<seg>a<ph>{\\footnote <sub>a note</sub>}</ph>b<bpt i='1'>&lt;a title='<sub>no</sub>'></bpt>c</seg>", "a bc"),
    ],
)
def test_tmx(variant, text, file):
    assert texts(file, TMX.format(variant)) == [f"{text} | x"]


def marked(*segments):
    return "".join(f'<mrk mtype="seg" mid="{number}">{text}</mrk>' for number, text in segments)


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (
            f"<source>a b c</source><seg-source><g>{marked((1, 'a'), (2, 'b'), (3, 'c'))}</g></seg-source>"
            f"<target>{marked((3, 'z'), (1, 'x'), (2, ''))}</target>",
            ["a | x", None, "c | z"],
        ),
        (f"<source>a b</source><seg-source>{marked((1, 'a'), (2, 'b'))}</seg-source><target>x</target>", ["a b | x"]),
        (f"<source>a b</source><target>{marked((1, 'x'), (2, 'y'))}</target>", ["a b | x y"]),
        (
            "<source>a</source><target><mrk mtype='x-sdl-deleted'>w</mrk><mrk mtype='x-sdl-added'>x</mrk></target>",
            ["a | x"],
        ),
        ("<source>a</source><target state='new'>a</target>", [None]),
        ("<source>a</source><target state='needs-translation'>a</target>", [None]),
        ("<source>a</source><target state='needs-review-translation'>x</target>", ["a | x"]),
        ("<source>a</source><alt-trans><source>b</source><target>y</target></alt-trans>", [None]),
        (
            "<source>a<g ctype='x-html-p'>b</g>c<bx ctype='bold'/>d</source><target>x<ex equiv-text='\\n'/>y</target>",
            ["a b cd | x y"],
        ),
    ],
)
def test_xliff_1(content, lines, file):
    assert texts(file, XLIFF_1.format(f"{GOOD_1}<trans-unit>{content}</trans-unit>")) == ["good | bon", *lines]


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("<segment state='initial'><source>a</source><target>a</target></segment>", [None]),
        (
            "<mtc:matches><mtc:match><source>b</source><target>y</target></mtc:match></mtc:matches>"
            "<segment><source>a</source><target>x</target></segment><ignorable><source>c</source></ignorable>"
            "<segment><source>d<cp hex='000B'/>e</source><target>z<sc subType='xlf:lb'/>w</target></segment>",
            ["a | x", "d e | z w"],
        ),
        (
            "<originalData><data id='1'>&lt;p></data><data id='2'>&lt;b></data></originalData><segment>"
            "<source>a<pc dataRefStart='1'>b</pc></source><target>x<pc dataRefStart='2'>y</pc></target></segment>",
            ["a b | xy"],
        ),
    ],
)
def test_xliff_2(content, lines, file):
    assert texts(file, XLIFF_2.format(f"{GOOD_2}<unit>{content}</unit>")) == ["good | bon", *lines]


@pytest.mark.parametrize(("frame", "unit"), [(XLIFF_1, GOOD_1), (XLIFF_2, GOOD_2)])
def test_translate_no_is_inherited_until_it_is_overruled(frame, unit, file, caplog):
    overruled = unit.replace("unit>", "unit translate='yes'>", 1)
    document = frame.format(f"<group translate='no'><group>{unit}{overruled}</group></group>{unit}")
    assert texts(file, document) == [None, "good | bon", "good | bon"] and "1 targets marked" in caplog.text


def test_a_file_that_is_not_yet_translated_says_so(file):
    with pytest.raises(SparkalignError, match="nothing is translated yet") as caught:
        texts(file, XLIFF_1.format("<trans-unit><source>a</source></trans-unit>"))
    assert "max" not in str(caught.value)


def test_two_files_are_paired_by_their_targets_only_if_their_sources_agree(file):
    french = XLIFF_1.format(GOOD_1)
    german, sides = (
        french.replace('"fr"', '"de"').replace("bon", "gut"),
        {"source": file(french, "fr"), "columns": "fr,de"},
    )
    assert read(target=file(german, "de"), **sides) == [(["bon"], ["gut"])]
    with pytest.raises(SparkalignError, match="differ in their source texts"):
        read(target=file(german.replace("good", "well"), "de"), **sides)
