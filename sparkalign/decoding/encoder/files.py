"""Fetch a Hugging Face encoder on the driver, as plain values that travel to the workers like any table."""

import contextlib
import hashlib
import importlib
import itertools
import math
import socket
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sparkalign.errors import SparkalignError

_DEPTH = 2 / 3  # of its layers are run. Words align best there, before the last ones specialize


class EncoderFiles(NamedTuple):
    """All that is needed to run an encoder's lower layers."""

    config: dict[str, Any]
    weights: dict[str, np.ndarray]  # by torch's names, with the buffers
    tokenizer: str  # as the tokenizers library serializes it
    unknown_id: int
    longest: int  # pieces of a sentence
    fingerprint: str  # the same for a name and for a folder with a copy


def library(name: str) -> Any:
    """Import a package of the `encoder` extra, or raise an error that says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise SparkalignError(
            f"--encoder needs torch and transformers, and {sys.executable} on {socket.gethostname()} cannot import "
            f"{name} ({error}). Install sparkalign[encoder] there. In a clone, that is: pip install '.[encoder]'",
            option="encoder",
        ) from None


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn whatever the libraries raise about an encoder into one line. They have no class of error in common."""
    try:
        yield
    except (SparkalignError, MemoryError):
        raise
    except Exception as error:
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:300].rstrip(".")
        raise SparkalignError(
            f"--encoder {name} cannot be used: {reason}. It takes a multilingual text encoder such as BERT, "
            "by its name at Hugging Face or as a folder on this machine.",
            option="encoder",
        ) from error


def fetch(name: str) -> EncoderFiles:
    """Read an encoder from a folder, or by name through Hugging Face's cache. No code of its own is run."""
    torch, transformers = library("torch"), library("transformers")
    with explained(name), _quiet(transformers.utils.logging):
        config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
        if config.is_encoder_decoder:
            raise ValueError("it is a sequence-to-sequence model")
        tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
        if len(tokenizer) <= len(tokenizer.all_special_ids):  # what transformers makes of a folder without one
            raise ValueError("its tokenizer's files are missing")
        config.num_hidden_layers = math.ceil(_DEPTH * config.num_hidden_layers)
        model, report = transformers.AutoModel.from_pretrained(
            name, config=config, dtype=torch.float32, trust_remote_code=False, output_loading_info=True
        )
        if missing := sorted(key for key in report["missing_keys"] if "pooler" not in key):
            raise ValueError(f"its weights lack {missing[0]}")
        embeddings = model.get_input_embeddings().weight.detach().numpy()
        if len(tokenizer) > len(embeddings):
            raise ValueError("its tokenizer has more pieces than its weights")
        tensors = itertools.chain(
            model.named_parameters(remove_duplicate=False), model.named_buffers(remove_duplicate=False)
        )
        positions = getattr(config, "max_position_embeddings", sys.maxsize)
        # RoBERTa's positions count on from the id of its padding.
        unused = getattr(getattr(model, "embeddings", None), "padding_idx", -1) + 1
        return EncoderFiles(
            config.to_dict(),
            {key: tensor.detach().numpy() for key, tensor in tensors},
            tokenizer.backend_tokenizer.to_str(),
            tokenizer.unk_token_id or 0,
            min(tokenizer.model_max_length, positions - unused),
            hashlib.sha256(embeddings[::1000].tobytes()).hexdigest()[:16],
        )


@contextlib.contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    """Keep transformers from listing the weights of the layers that are left out."""
    verbosity, has_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if has_bars:
            logging.enable_progress_bar()
