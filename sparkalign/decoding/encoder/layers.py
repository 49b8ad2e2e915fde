"""Run an encoder's layers in torch, on the cores or the GPU that this task has."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sparkalign.decoding.encoder.files import EncoderFiles, library
from sparkalign.engine.resources import usable_cores
from sparkalign.engine.spark.worker import task_cores
from sparkalign.errors import SparkalignError
from sparkalign.runtime.threads import allowed_cores

_DEPTHS = (5 / 8, 7 / 8, 1)  # of the layers that are compared, among those that are run


class Layers:
    """An encoder as a torch model. On a CPU its weights stay where they are, so workers that map them share them."""

    def __init__(self, files: EncoderFiles) -> None:
        torch, transformers = library("torch"), library("transformers")
        with torch.device("meta"):  # allocates no weights
            model = transformers.AutoModel.from_config(transformers.AutoConfig.for_model(**files.config))
        for key, array in files.weights.items():
            owner, _, name = key.rpartition(".")
            with warnings.catch_warnings(action="ignore"):  # that a mapped array is read-only
                setattr(model.get_submodule(owner), name, torch.nn.Parameter(torch.from_numpy(array), False))
        if torch.cuda.is_available():
            model.to("cuda")
        elif torch.backends.mkldnn.is_available():
            for layer in (module for module in model.modules() if type(module) is torch.nn.Linear):
                layer.forward = functools.partial(_linear_by_onednn, layer)
        self.model = model.eval()

    def states(self, sentences: Sequence[list[int]], length: int) -> np.ndarray:
        """Return the compared layers' states, float32 [sentences, layers, length, width], with padding to `length`."""
        torch, device = library("torch"), self.model.device
        ids = torch.tensor([each + [0] * (length - len(each)) for each in sentences], device=device)
        mask = torch.tensor([[1] * len(each) + [0] * (length - len(each)) for each in sentences], device=device)
        with torch.inference_mode(), _own_threads(torch):
            layers = self.model(input_ids=ids, attention_mask=mask, output_hidden_states=True).hidden_states
            states = torch.stack([layers[round(depth * (len(layers) - 1))] for depth in _DEPTHS], 1).cpu().numpy()
        if not np.isfinite(states).all():
            raise SparkalignError("the encoder gives numbers that are not finite. Its weights may be damaged.")
        return states


def _linear_by_onednn(layer: Any, inputs: Any) -> Any:
    """Apply a linear layer. torch's default library took three times as long on an AMD EPYC."""
    return type(layer).forward(layer, inputs.contiguous().to_mkldnn()).to_dense()


@contextlib.contextmanager
def _own_threads(torch: Any) -> Iterator[None]:
    """Give torch as many threads as this task has cores, within the block."""
    before = torch.get_num_threads()
    torch.set_num_threads(task_cores() or allowed_cores() or min(before, usable_cores()))
    try:
        yield
    finally:
        torch.set_num_threads(before)
