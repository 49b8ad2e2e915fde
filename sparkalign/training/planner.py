"""From what the user asked for to a plan, with a warning for each setting that none of its iterations reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sparkalign.corpus.stored import Corpus
from sparkalign.decoding.choice import choose_decoding
from sparkalign.errors import SparkalignError, log
from sparkalign.model.alignment import MODEL_NAMES, MODELS
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.refiner import SIZES, Network, size_for
from sparkalign.model.settings import Decoding, Settings
from sparkalign.runtime.options import Arguments, Chosen, Options, flag, option
from sparkalign.training.plan import UNIFORM, Plan, Start, parse_schedule
from sparkalign.training.recipe import BASE_RECIPE, RECIPE_DECODING, continued, recipe

START_KEYWORDS = ("uniform", "random")
_DEFAULT_PRUNE = 0.001
_FIXED_BY_INIT = ("keep_case", "prefix_lengths", "wide_letters", "buckets", "jump_words")


@dataclass(frozen=True)
class Choice(Options):
    """The options that say which model to train, and what it starts from."""

    model: str | None = option(
        None, "model", "such as i2cr4 or hmm, as published; by default, the recipe", choices=MODEL_NAMES
    )
    iterations: int | None = option(None, "model", "iterations of the last stage", least=1)
    init: str | None = option(None, "model", "add this text to a saved model, which keeps its counts", reads=True)
    start: str = option(
        "uniform",
        "model",
        "the first parameters: uniform, random, or a saved model's, without its counts",
        reads=True,
        keywords=START_KEYWORDS,
    )
    dictionary: str | None = option(None, "model", "word pairs known to translate, with optional weights", reads=True)


@dataclass(frozen=True)
class Tuning(Options):
    """The options that tune the decoding: its threshold, the refiner's size, and the refiner's fit to gold links."""

    tune_threshold: bool = option(False, "gold links", "--gold is development data: store its best threshold")
    refiner_size: str | None = option(
        None, "model", "of the refiner; by default, the larger the corpus the smaller", choices=tuple(SIZES)
    )
    fit_gold: bool = option(False, "gold links", "fit the refiner to --gold, and so to its way of linking")


@dataclass(frozen=True)
class Planner:
    """The user's settings, checked as far as they can be without the corpus."""

    arguments: Arguments  # with the schedule that --model stands for
    init: Parameters | None
    start: Start
    decoding: Decoding
    unrefined: Decoding | None
    kernel_families: tuple[str, ...]
    deduplicates: bool

    def plan(self, corpus: Corpus) -> Plan:
        """Return the plan for this corpus, whose size selects the recipe's settings and the refiner."""
        if self.init:
            defaults = continued(self.init.settings, corpus.pairs, corpus.cells)
        else:
            defaults = _defaults(self.arguments, self.start.model, recipe(corpus.pairs, corpus.cells), corpus.keep_case)
        settings = _settings(self.arguments, defaults)
        return Plan(settings, self.decoding, self.unrefined, self._network(corpus.pairs), self.start)

    def _network(self, pairs: int) -> Network:
        tuning = self.arguments.of(Tuning)
        if self.init and self.init.refiner and not tuning.refiner_size:
            return self.init.refiner.network
        return Network.shipped(tuning.refiner_size or size_for(0 if tuning.fit_gold else pairs))


def _settings(arguments: Arguments, defaults: Settings) -> Settings:
    """Return the user's settings over these defaults, with the schedule and prefix lengths in normal form."""
    settings = arguments.chosen(Settings).over(defaults)
    stages = parse_schedule(settings.schedule)
    stages[-1] = stages[-1][0], arguments.of(Choice).iterations or stages[-1][1]
    needs_beam = settings.prunes and not settings.prune and "prune" not in arguments.chosen(Settings)
    return replace(
        settings,
        schedule=",".join(f"{model}:{iterations}" for model, iterations in stages),
        prefix_lengths=tuple(sorted(set(settings.prefix_lengths) - {0}, reverse=True)),
        prune=_DEFAULT_PRUNE if needs_beam else settings.prune,
    )


def choose_planner(arguments: Arguments, init: Parameters | None, start: Start = UNIFORM) -> Planner:
    """Check the user's options against each other and any saved model, and warn of those that have no effect."""
    choice, saved = arguments.of(Choice), start.model
    if choice.model and "schedule" in arguments.chosen(Settings):
        raise SparkalignError("give either --model or --schedule, not both.")
    if init and start != UNIFORM:
        raise SparkalignError("give either --init, which keeps a model's counts, or --start, which has none.")
    if choice.model:
        schedule = MODELS[choice.model].schedule
        arguments = arguments.changed(schedule=_last_stage(schedule) if saved else schedule)  # the start is the seed
    chosen = arguments.chosen(Settings)
    is_named = "schedule" in chosen
    settings = _settings(arguments, init.settings if init else _defaults(arguments, saved, BASE_RECIPE))
    models = [model for model, _ in parse_schedule(settings.schedule)]
    _check(settings, models, init)
    if saved:
        _check_start(settings, saved)
    decoding, unrefined = _decodings(arguments, init or (None if is_named else saved), is_named, models[-1])
    tuning = arguments.of(Tuning)
    if tuning.fit_gold and not decoding.refine:
        raise SparkalignError("--fit-gold fits the refiner. Drop --no-refine, --symmetrize, --rule and --combine.")
    if tuning.refiner_size and not decoding.refine:
        log.warning("--refiner-size changes no link until the model is used with --refine.")
    if tuning.refiner_size and init and init.refiner and len(init.refiner.fitted):
        log.warning("--refiner-size replaces the refiner that --fit-gold gave the --init model.")
    plan = Plan(settings, decoding, start=start)
    _warn_of_unread(chosen, plan, init)
    _warn_of_pruning(chosen, plan)
    return Planner(arguments, init, start, decoding, unrefined, settings.kernel_families, settings.deduplicate)


def _last_stage(schedule: str) -> str:
    return schedule.rpartition(",")[2]


def _defaults(arguments: Arguments, saved: Parameters | None, in_recipe: Settings, keep_case: bool = False) -> Settings:
    """Return the default settings. Under --start MODEL, its last stage goes on as it was, unless a model is named."""
    is_named = "schedule" in arguments.chosen(Settings)
    if not saved:
        return replace(Settings() if is_named else in_recipe, keep_case=keep_case)
    settings = saved.settings
    if is_named:
        return Settings(keep_case=settings.keep_case, buckets=settings.buckets)
    last = Plan(settings, saved.decoding).steps[-1]
    settings = replace(settings, schedule=_last_stage(settings.schedule), agreement=last.agreement, warm_up=None)
    return settings if last.pruned else replace(settings, prune=0, sample=0)


def _decodings(
    arguments: Arguments, init: Parameters | None, is_named: bool, model: str
) -> tuple[Decoding, Decoding | None]:
    """Return the new model's default decoding, and if that refines, its default under --no-refine."""
    plain = init.plain_decoding if init else Decoding() if is_named else RECIPE_DECODING
    default = init.decoding if init else plain if is_named else plain.refined()
    if arguments.of(Tuning).fit_gold and "refine" not in arguments.chosen(Decoding):
        arguments = arguments.changed(refine=True)
    tuned = _with_a_threshold(arguments) if arguments.of(Tuning).tune_threshold else arguments
    decoding = choose_decoding(default, plain, tuned.chosen(Decoding), model)
    if not decoding.refine:
        return decoding, None
    return decoding, choose_decoding(plain, plain, arguments.changed(refine=False).chosen(Decoding), model)


def _with_a_threshold(arguments: Arguments) -> Arguments:
    """Select posterior decoding, which tuning needs, through whichever flag the user has left open."""
    chosen = arguments.chosen(Decoding)
    if not chosen.options.has_threshold and "rule" in chosen:
        log.warning(f"--tune-threshold is ignored: --rule {chosen.options.rule} has no threshold.")
        return arguments
    if "threshold" in chosen:
        log.warning("--threshold is ignored: --tune-threshold chooses it.")
    if chosen.options.has_threshold:
        return arguments
    return arguments.changed(**{"rule" if "symmetrize" in chosen else "symmetrize": "posterior"})


def _warn_of_unread(chosen: Chosen[Settings], plan: Plan, init: Parameters | None) -> None:
    settings, steps, models = plan.settings, plan.steps, dict(parse_schedule(plan.settings.schedule))
    read = {"schedule", "keep_case", "deduplicate"}.union(*(MODELS[model](settings).reads() for model in models))
    reasons = {}
    if settings.agreement:
        read.add("warm_up")
    else:
        reasons["warm_up"] = "it needs --agreement"
    if any(step.agreement for step in steps):
        read |= {"agreement", "null_remainder"}
    else:
        reasons["null_remainder"] = "no iteration is trained by agreement"
        reasons["agreement"] = "--warm-up covers every EM iteration"
    if any(step.sampled for step in steps):
        read.add("sample")
    else:
        reasons["sample"] = "the last stage takes all pairs, and there is no other"
    if (saved := init or plan.start.model) and "tension" in saved.positional[0]:
        read.discard("tension")
        reasons["tension"] = f"the {'--init' if init else '--start'} model's own goes on"
    if plan.start.is_random:
        read.add("seed")
    if any(iterations > 2 for _, iterations in parse_schedule(settings.schedule)):
        read.add("tolerance")
    else:
        reasons["tolerance"] = "it takes two iterations to see a rise, and no stage has more"
    for name in chosen.names:
        # Turning off what is not there is obeyed.
        if name not in read and (getattr(settings, name) or getattr(Settings(), name) not in (0, ())):
            reason = reasons.get(name, f"{settings.schedule} does not read it with these settings")
            log.warning(f"{flag(name)} is ignored: {reason}.")


def _warn_of_pruning(chosen: Chosen[Settings], plan: Plan) -> None:
    first, last = plan.steps[0], plan.steps[-1]
    if first.pruned and not last.pruned and "prune" in chosen and plan.settings.prune:
        log.warning(f"--prune ends before the last stage: {last.model} needs every word pair to reach its optimum.")
    is_seeded = last.stage > 0 or plan.start != UNIFORM
    if last.pruned and is_seeded and MODELS[last.model].is_convex and not last.agreement:
        log.warning(f"{last.model} has a pruned table, so its result depends on its start.")


def _check_start(settings: Settings, saved: Parameters) -> None:
    fixed = ["keep_case"]
    if settings.prefix_lengths:
        fixed += ["prefix_lengths", "wide_letters"]
    if saved.positional[0].keys() & {"jumps", "offsets"}:
        fixed.append("buckets")
    _check_unchanged(fixed, settings, saved, "--start")
    if saved.refiner and len(saved.refiner.fitted):
        log.warning("--start does not take over the refiner that --fit-gold gave its model.")


def _check_unchanged(names: Sequence[str], settings: Settings, saved: Parameters, model_flag: str) -> None:
    for name in names:
        if getattr(settings, name) != getattr(saved.settings, name):
            raise SparkalignError(
                f"{model_flag} keeps its model's {name.replace('_', '-')} setting. Drop that flag.", option=name
            )


def _check(settings: Settings, models: list[str], init: Parameters | None) -> None:
    for model in models:
        if model not in MODEL_NAMES:
            raise SparkalignError(
                f"--schedule names an unknown model '{model}'. Choose from {', '.join(MODEL_NAMES)}.", option="schedule"
            )
    by_gradient = [model for model in models if MODELS[model].by_gradient]
    if settings.buckets % 2 == 0:
        raise SparkalignError(f"--buckets must be odd, not {settings.buckets}.", option="buckets")
    if settings.d_exponent is not None and settings.beta + settings.d_exponent > 1 + 1e-9:
        raise SparkalignError("--beta and --d-exponent must sum to at most 1, or the objective is not concave.")
    if settings.agreement and by_gradient == models:
        raise SparkalignError(f"--agreement needs an EM model, and {models[0]} is trained by gradient. Try i2cr4.")
    if by_gradient and (settings.prunes or settings.smoothing or settings.spelling):
        raise SparkalignError(
            f"{by_gradient[0]} needs the plain, full table. Drop the recipe's pruning and back-off flags."
        )
    if settings.prunes and any(MODELS[model](settings).needs_dice for model in models):
        raise SparkalignError("--strict-beta 1-dice needs the full table. Drop the pruning flags.")
    if (settings.prefix_lengths or settings.spelling) and not (settings.smoothing or settings.leave_one_out):
        raise SparkalignError("--prefix-lengths and --spelling get no weight without --smoothing. Try --smoothing 3.")
    if init:
        _check_unchanged(_FIXED_BY_INIT, settings, init, "--init")
