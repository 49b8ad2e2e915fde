"""The two ways in which the E-step counts word pairs: by slot in a full table, and by key for a pruned one."""

from sparkalign.training.counting.by_key import ByKey
from sparkalign.training.counting.by_slot import BySlot
from sparkalign.training.counting.interface import Counting
from sparkalign.training.plan import Step


def counting_for(step: Step) -> type[Counting]:
    return ByKey if step.pruned else BySlot
