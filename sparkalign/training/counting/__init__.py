"""The two ways in which the E-step counts word pairs: by slot in a full table, and by key for a pruned one."""

from sparkalign.settings import Settings
from sparkalign.training.counting.base import Counting
from sparkalign.training.counting.by_key import ByKey
from sparkalign.training.counting.by_slot import BySlot


def counting_for(settings: Settings) -> type[Counting]:
    return ByKey if settings.prunes else BySlot
