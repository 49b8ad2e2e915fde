"""What the cells of a header look like, so that one is known even when the user names no column."""

import re

_CODES = """af am ar az be bg bn bs ca cs cy da de el en eo es et eu fa fi fr ga gl gu ha he hi hr hu hy id ig is it ja
jp ka kk km kn ko la lo lt lv mk ml mn mr ms mt my nb ne nl nn no pa pl ps pt ro ru si sk sl so sq sr sv sw ta te th tl
tr uk ur uz vi xh yo zh zu ara ces deu eng fra fre ger hin ita jpn kor nld pol por ron rus spa swe tur ukr vie zho"""
_LANGUAGES = """afrikaans albanian amharic arabic armenian azerbaijani basque belarusian bengali bosnian bulgarian
burmese cantonese catalan chinese croatian czech danish dutch english esperanto estonian farsi filipino finnish french
galician georgian german greek gujarati hausa hebrew hindi hungarian icelandic igbo indonesian irish italian japanese
kannada kazakh khmer korean lao latin latvian lithuanian macedonian malay malayalam maltese mandarin marathi mongolian
nepali norwegian pashto persian polish portuguese punjabi romanian russian sanskrit serbian sinhala slovak slovene
slovenian somali spanish swahili swedish tagalog tamil telugu thai tibetan turkish ukrainian urdu uzbek vietnamese welsh
xhosa yoruba zulu anglais français francais allemand espagnol deutsch englisch französisch español inglés francés
italiano inglese português nederlands svenska polski čeština türkçe русский английский 中文 英文 日本語 英語 한국어"""
_ROLES = """source target src tgt trg ref reference left right text sentence sentences segment original translation
translated language lang input output word words term phrase quelle ziel übersetzung cible traduction origen destino"""
_WORDS, _SHORT = frozenset(f"{_LANGUAGES} {_ROLES}".split()), frozenset(_CODES.split())
_REGION = r"(?<=\b[a-z]{2})[-_][a-z]{2}$|\([a-z]{2}\)$"


def names_a_column(cell: str) -> bool:
    """As "English", "source_text", "pt-BR" or "eng_Latn" do."""
    if re.fullmatch(r"\s*[a-z]{3}_[A-Z][a-z]{3}\s*", cell):
        return True
    words = re.findall(r"[^\W\d_]+", re.sub(_REGION, "", cell.strip().casefold()))
    others = [word for word in words if word not in _WORDS]
    # Many codes are words too, so only one may stand in a name.
    return 0 < len(words) <= 3 and len(others) <= 1 and _SHORT.issuperset(others) and not re.search(r"[.,!?]", cell)
