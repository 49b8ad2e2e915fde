"""Corpora like those of textbooks and tutorials. Each line ends with its links."""

CORPORA = {
    "adjectives": """
        the house is small ||| la maison est petite ||| 0-0 1-1 2-2 3-3
        the flower is small ||| la fleur est petite ||| 0-0 1-1 2-2 3-3
        the house is blue ||| la maison est bleue ||| 0-0 1-1 2-2 3-3
        the flower is blue ||| la fleur est bleue ||| 0-0 1-1 2-2 3-3
        a blue house ||| une maison bleue ||| 0-0 1-2 2-1
        a blue flower ||| une fleur bleue ||| 0-0 1-2 2-1
        a house ||| une maison ||| 0-0 1-1
        a flower ||| une fleur ||| 0-0 1-1""",
    "books": """
        das Haus ||| the house ||| 0-0 1-1
        das Buch ||| the book ||| 0-0 1-1
        ein Buch ||| a book ||| 0-0 1-1""",
    "blue house": """
        the house ||| la maison ||| 0-0 1-1
        the blue house ||| la maison bleue ||| 0-0 1-2 2-1
        the flower ||| la fleur ||| 0-0 1-1""",
    "green house": """
        green house ||| casa verde ||| 0-1 1-0
        the house ||| la casa ||| 0-0 1-1""",
    "small house": """
        klein ist das haus ||| the house is small ||| 0-3 1-2 2-0 3-1
        das haus ist groß ||| the house is big ||| 0-0 1-1 2-2 3-3
        das buch ist klein ||| the book is small ||| 0-0 1-1 2-2 3-3
        das haus ||| the house ||| 0-0 1-1
        das buch ||| the book ||| 0-0 1-1
        ein buch ||| a book ||| 0-0 1-1""",
    "colours": """
        the red car ||| el coche rojo ||| 0-0 1-2 2-1
        the black car ||| el coche negro ||| 0-0 1-2 2-1
        the red dog ||| el perro rojo ||| 0-0 1-2 2-1
        the black cat ||| el gato negro ||| 0-0 1-2 2-1
        the dog ||| el perro ||| 0-0 1-1
        a cat ||| un gato ||| 0-0 1-1
        a car ||| un coche ||| 0-0 1-1""",
    "verb last": """
        cats eat fish ||| neko sakana taberu ||| 0-0 1-2 2-1
        dogs eat meat ||| inu niku taberu ||| 0-0 1-2 2-1
        cats see dogs ||| neko inu miru ||| 0-0 1-2 2-1
        dogs see fish ||| inu sakana miru ||| 0-0 1-2 2-1
        fish eat meat ||| sakana niku taberu ||| 0-0 1-2 2-1
        cats sleep ||| neko neru ||| 0-0 1-1
        dogs sleep ||| inu neru ||| 0-0 1-1""",
    "letters": """
        a b ||| y x ||| 0-1 1-0
        b c ||| z y ||| 0-1 1-0
        a c ||| z x ||| 0-1 1-0
        a b c ||| z y x ||| 0-2 1-1 2-0""",
    "only order tells": """
        good morning ||| guten tag ||| 0-0 1-1
        we like tea ||| wir mögen kaffee ||| 0-0 1-1 2-2""",
    "one pair": """
        the black cat sleeps ||| die schwarze katze schläft ||| 0-0 1-1 2-2 3-3""",
}


def pairs_and_links(name):
    rows = [line.strip().split(" ||| ") for line in CORPORA[name].strip().splitlines()]
    return [(left, right) for left, right, _ in rows], [links for *_, links in rows]
