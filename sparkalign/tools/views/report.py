"""One self-contained HTML page about a model: no script, and nothing fetched."""

import base64
from collections.abc import Sequence
from dataclasses import asdict
from importlib import resources

import jinja2
import numpy as np

from sparkalign.decoding.decoder import Decoder
from sparkalign.model.settings import Settings
from sparkalign.runtime.options import flag, shown_value
from sparkalign.tools.views.examples import Example, visible
from sparkalign.tools.views.plots import distortion_figures, history_figures
from sparkalign.version import __version__

_FAINTEST = 0.02


def render(decoder: Decoder, examples: Sequence[Example], sentences: int) -> str:
    parameters, usual = decoder.parameters, asdict(Settings())
    drawable = [example for example in examples if example.probabilities is not None]
    drawable.sort(key=lambda example: (-(example.aer or 0), example.score))
    settings = asdict(parameters.settings) | asdict(decoder.decoding)
    figures = history_figures(parameters.history) | distortion_figures(parameters)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(visible=visible, shaded=_shaded, flag=flag, setting=shown_value)
    return environment.from_string(
        (resources.files("sparkalign.tools.views") / "report.html").read_text("utf-8")
    ).render(
        version=__version__,
        parameters=parameters,
        chosen={name: value for name, value in settings.items() if name not in usual or value != usual[name]},
        others={name: value for name, value in settings.items() if name in usual and value == usual[name]},
        figures={title: base64.b64encode(svg.encode()).decode() for title, svg in figures.items()},
        examples=drawable[:sentences],
        considered=len(drawable),
        with_gold=any(example.aer is not None for example in drawable),
    )


def _shaded(probabilities: np.ndarray) -> list[tuple[int, int, float]]:
    return [(i, j, min(float(probabilities[i, j]), 1)) for i, j in np.argwhere(probabilities >= _FAINTEST).tolist()]
