"""One self-contained HTML page about a model: no script, and nothing fetched. Its SVG figures hold no corpus text."""

import base64
import io
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparkalign.decoding.decoder import Decoder
from sparkalign.kernels.lanes import WIDTH
from sparkalign.model.alignment.hmm_kernels import GENERAL
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.table import DIRECTIONS
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import Settings
from sparkalign.runtime.options import flag, shown_value
from sparkalign.tools.views.examples import Example, visible
from sparkalign.version import __version__

_FAINTEST = 0.02  # the least probability that is shaded
_COLOURS = "#1f5fa8", "#c4572a"
_SHOWN_LENGTH = 25


def render(decoder: Decoder, examples: Sequence[Example], sentences: int) -> str:
    """Return the page, with grids of the `sentences` worst examples: by AER if there is gold, and else by score."""
    parameters, defaults = decoder.parameters, asdict(Settings())
    drawable = [example for example in examples if example.probabilities is not None]
    drawable.sort(key=lambda example: (-(example.aer or 0), example.score))
    settings = asdict(parameters.settings) | decoder.decoding.entries()
    figures = _history_figures(parameters.history) | _distortion_figures(parameters)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(visible=visible, shaded=_shaded, flag=flag, setting=shown_value)
    template = (resources.files("sparkalign.tools.views") / "report.html").read_text("utf-8")
    return environment.from_string(template).render(
        version=__version__,
        parameters=parameters,
        chosen={name: value for name, value in settings.items() if name not in defaults or value != defaults[name]},
        others={name: value for name, value in settings.items() if name in defaults and value == defaults[name]},
        figures={title: base64.b64encode(svg.encode()).decode() for title, svg in figures.items()},
        examples=drawable[:sentences],
        considered=len(drawable),
        with_gold=any(example.aer is not None for example in drawable),
    )


def _shaded(probabilities: np.ndarray) -> list[tuple[int, int, float]]:
    return [(i, j, min(float(probabilities[i, j]), 1)) for i, j in np.argwhere(probabilities >= _FAINTEST).tolist()]


def _history_figures(history: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """Return plots of the objective and of any AER by iteration, as SVG text by title."""
    numbered = list(enumerate(history, start=1))
    # Objectives of different models, or over different pairs, are not comparable, so they are not joined.
    stages = [list(run) for _, run in itertools.groupby(numbered, lambda entry: (entry[1]["model"], entry[1]["pairs"]))]
    figure, axes = _figure("iteration", "objective per sentence pair")
    for stage, direction in itertools.product(stages, (0, 1)):
        label = DIRECTIONS[direction] if stage is stages[0] else None
        points = zip(*((number, entry["objective"][direction]) for number, entry in stage), strict=True)
        axes.plot(*points, "o-", color=_COLOURS[direction], label=label, markersize=4)
    axes.legend(frameon=False)
    figures = {"Objective by iteration": _svg(figure)}
    if scored := [(number, entry["aer"]) for number, entry in numbered if "aer" in entry]:
        figure, axes = _figure("iteration", "AER")
        axes.plot(*zip(*scored, strict=True), "o-", color=_COLOURS[0], markersize=4)
        figures["AER by iteration"] = _svg(figure)
    return figures


def _distortion_figures(parameters: Parameters) -> dict[str, str]:
    """Return plots of d(i|j) or of the HMM's jumps, as SVG text by title. A model may have neither."""
    if "td" in parameters.model.rules:
        return {f"Distortion, {name}": _distortion(parameters, number) for number, name in enumerate(DIRECTIONS)}
    if "jumps" not in parameters.positional[0]:
        return {}
    figure, axes = _figure("jump; the ends take all longer ones", "weight")
    for number, name in enumerate(DIRECTIONS):
        weights = parameters.positional[number]["jumps"][GENERAL]
        offsets = np.arange(len(weights)) - len(weights) // 2
        axes.bar(offsets + 0.4 * number - 0.2, weights, 0.4, color=_COLOURS[number], label=name)
    axes.legend(frameon=False)
    return {"Distortion: the HMM's jumps": _svg(figure)}


def _distortion(parameters: Parameters, direction: int) -> str:
    positional = parameters.positional[direction]
    m, l = (
        np.minimum(np.subtract(positional["d"].shape, 1), _SHOWN_LENGTH) if "d" in positional else [_SHOWN_LENGTH] * 2
    )
    given_lengths, generated_lengths = np.full(WIDTH, l, np.float32), np.full(WIDTH, m, np.float32)
    t = np.ones((m + 1, l + 1, WIDTH), np.float32)
    view = View(t, given_lengths, generated_lengths, np.zeros((l + 1, WIDTH), np.int32))
    figure, axes = _figure("given position i (0 is NULL)", "generated position j")
    d = parameters.model.distortion(view, positional)[1:, :, 0]
    image = axes.imshow(d, cmap="Blues", extent=(-0.5, l + 0.5, m + 0.5, 0.5), aspect="auto", interpolation="none")
    figure.colorbar(image, label="d(i|j)")
    return _svg(figure)


def _figure(x_label: str, y_label: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.6, 2.6), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": "sparkalign"}):  # the same page every time
        figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
