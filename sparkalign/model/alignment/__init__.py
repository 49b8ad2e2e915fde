"""The alignment models' mathematics, one file for each family. A new model is one file and one line below.

"Simion 2015" is Andrei Simion's thesis, and "Liang et al." is Liang, Taskar and Klein (2006), Alignment by Agreement.
"""

import pkgutil

from sparkalign.model.alignment.model import Model

# Each is module:class. Users see the models in this order.
_CLASSES = (
    "ibm:Ibm1",
    "ibm:Ibm2",
    "power_mean:I2cr1",
    "power_mean:I2cr2",
    "geometric:I2cr3",
    "geometric:I2cr4",
    "power_mean:I2cr",
    "strict:StrictIbm1",
    "hmm:Hmm",
    "offset:Ibm2Offset",
    "pairwise:Ibm2Hmm",
    "pairwise:ConvexHmm",
    "fast_align:FastAlign",
    "fast_align:Program",
    "fast_align:ProgramWithTension",
)
MODELS: dict[str, type[Model]] = {
    model.name: model for model in (pkgutil.resolve_name(f"{__name__}.{entry}") for entry in _CLASSES)
}
MODEL_NAMES = tuple(name for name, model in MODELS.items() if model.listed)
