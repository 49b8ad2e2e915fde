"""Alignment grids as text: a row for each left word and a column for each right word, named below the grid."""

from collections.abc import Sequence

from wcwidth import wcswidth

from sparkalign.tools.views.examples import Example, visible

_LEGEND = "■ link   × link not in the gold   □ sure gold link missed   ○ possible gold link\n"


def draw(examples: Sequence[Example]) -> str:
    """Return a grid for each example, and a legend if any has gold."""
    blocks = list(map(_grid, examples))
    if any(example.aer is not None for example in examples):
        blocks.append(_LEGEND)
    return "\n".join(blocks)


def _grid(example: Example) -> str:
    title = f"line {example.line}"
    title += "" if example.score is None else f"   score {example.score:.2f}"
    title += "" if example.aer is None else f"   AER {example.aer:.3f}"
    if not example.left or not example.right:
        return f"{title}   (a side is empty)\n"
    left = [visible(word) for word in example.left]
    margin = max(map(wcswidth, left))
    lines = [title]
    for i, word in enumerate(left):
        marks = " ".join(_mark(example, (i, j)) for j in range(len(example.right)))
        # The mark keeps a right-to-left word from turning its row around.
        lines.append(f"{' ' * (margin - wcswidth(word))}{word}{_direction_mark(word)} {marks}")
    for j in reversed(range(len(example.right))):
        lines.append(f"{' ' * margin} {'│ ' * j}└ {visible(example.right[j])}")
    return "\n".join(lines) + "\n"


def _direction_mark(word: str) -> str:
    return "\u200e" if any("\u0590" <= letter <= "\u08ff" for letter in word) else ""


def _mark(example: Example, cell: tuple[int, int]) -> str:
    if cell in example.links:
        return "■" if example.aer is None or cell in example.sure or cell in example.possible else "×"
    return "□" if cell in example.sure else "○" if cell in example.possible else "·"
