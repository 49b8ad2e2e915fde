"""From a model's defaults and the user's flags to one way of decoding, with a warning for what it does not read."""

from dataclasses import replace

from sparkalign.decoding.encoder.encoder import encoder_named
from sparkalign.errors import SparkalignError, log
from sparkalign.model.alignment import MODELS
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import ENCODER_THRESHOLD, Decoding
from sparkalign.runtime.options import Chosen


def decoding_for(parameters: Parameters, chosen: Chosen[Decoding]) -> Decoding:
    """Return the model's default decoding as the user's flags change it."""
    if encoder := chosen_encoder(chosen):
        decoding = chosen.over(encoder_decoding(parameters, encoder))
    else:
        decoding = choose_decoding(parameters.decoding, parameters.plain_decoding, chosen, parameters.model_name)
        fit = parameters.refiner and parameters.refiner.encoder_fit
        if decoding.refine and fit and len(fit.fitted):
            log.warning("this model was fitted to gold links with an encoder. That fit is used only under --encoder.")
    if decoding.refine and not parameters.refiner:
        log.warning("this model has no refiner of its own, so --refine does less for it. Training again adds one.")
    return decoding


def chosen_encoder(chosen: Chosen[Decoding]) -> str | None:
    """Return the encoder that the user named, unless another flag turns off the refiner, which reads it."""
    if "encoder" not in chosen:
        return None
    if not chosen.options.encoder:
        raise SparkalignError("--encoder needs a name or a folder.", option="encoder")
    if against := _joining(chosen) + ["--no-refine"] * ("refine" in chosen and not chosen.options.refine):
        log.warning(f"--encoder is ignored: {against[0]} turns off the refiner, which reads it.")
        return None
    return chosen.options.encoder


def encoder_decoding(parameters: Parameters, encoder: str) -> Decoding:
    """Return a model's default decoding with this encoder. Its threshold is not that of other probabilities."""
    refiner = parameters.refiner_or_shipped
    fit = refiner.fit_for(encoder_named(encoder).files.fingerprint)
    if not fit and (len(refiner.fitted) or (refiner.encoder_fit and len(refiner.encoder_fit.fitted))):
        log.warning(f"this model's fit to gold links is not used, since it was made without --encoder {encoder}.")
    threshold = fit.threshold if fit else ENCODER_THRESHOLD
    return replace(parameters.plain_decoding.refined(), encoder=encoder, threshold=threshold)


def choose_decoding(default: Decoding, plain: Decoding, chosen: Chosen[Decoding], model_name: str) -> Decoding:
    """Apply the user's flags to a model's default decoding, and warn of those that have no effect.

    `plain` is the model's default without the refiner. An encoder is no part of a model's defaults.
    """
    chosen = replace(chosen, names=tuple(name for name in chosen.names if name != "encoder"))
    if _refines(default, chosen):
        return chosen.over(default if default.refine else default.refined())
    decoding = replace(chosen.over(plain), refine=False)
    if "symmetrize" not in chosen:
        # A rule or a threshold that the default method would ignore selects the method that uses it.
        if decoding.symmetrize == "posterior" and "rule" in chosen and decoding.rule != "posterior":
            decoding = replace(decoding, symmetrize="intersect")
        elif "threshold" in chosen and "rule" not in chosen:
            decoding = replace(decoding, symmetrize="posterior")
    rules = ("natural", "posterior", *MODELS[model_name].rules)
    if decoding.rule not in rules:
        raise SparkalignError(
            f"--rule {decoding.rule} does not apply to {model_name}. Use one of {', '.join(rules)}.", option="rule"
        )
    for name, reason in _unread(decoding).items():
        if name in chosen:
            log.warning(f"--{name} {reason}.")
    return decoding


def _refines(default: Decoding, chosen: Chosen[Decoding]) -> bool:
    """Return whether to refine. A flag that says how to join the two directions leaves the refiner nothing to do."""
    joining = _joining(chosen)
    if chosen.options.refine and joining:
        log.warning(f"--refine is ignored: {joining[0]} works on the model's own two directions.")
    return chosen.over(default).refine and not joining


def _joining(chosen: Chosen[Decoding]) -> list[str]:
    values = {name: getattr(chosen.options, name) for name in ("symmetrize", "rule", "combine") if name in chosen}
    return [f"--{name} {value}" for name, value in values.items() if value != "posterior"]


def _unread(decoding: Decoding) -> dict[str, str]:
    """Return the settings that cannot change these links, each with the reason."""
    method, unread = f"--symmetrize {decoding.symmetrize}", {}
    if decoding.symmetrize == "posterior":
        return {} if decoding.rule == "posterior" else {"rule": f"is ignored: {method} needs no rule"}
    if decoding.rule != "posterior":
        unread["threshold"] = f"is ignored: {method} uses it only with --rule posterior"
    if decoding.symmetrize in ("forward", "reverse"):
        return unread | {"combine": f"is ignored: {method} has one posterior"}
    return unread | {"combine": f"changes only the probabilities: {method} does not choose links by it"}
