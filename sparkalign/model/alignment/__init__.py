"""The mathematics, one file for each family. A new model is one file and one entry below."""

from sparkalign.model.alignment.fast_align import FastAlign, Program, ProgramWithTension
from sparkalign.model.alignment.geometric import I2cr3, I2cr4
from sparkalign.model.alignment.hmm import Hmm
from sparkalign.model.alignment.ibm import Ibm1, Ibm2
from sparkalign.model.alignment.model import Model
from sparkalign.model.alignment.offset import Ibm2Offset
from sparkalign.model.alignment.pairwise import ConvexHmm, Ibm2Hmm
from sparkalign.model.alignment.power_mean import I2cr, I2cr1, I2cr2
from sparkalign.model.alignment.strict import StrictIbm1

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        Ibm1,
        Ibm2,
        I2cr1,
        I2cr2,
        I2cr3,
        I2cr4,
        I2cr,
        StrictIbm1,
        Hmm,
        Ibm2Offset,
        Ibm2Hmm,
        ConvexHmm,
        FastAlign,
        Program,
        ProgramWithTension,
    )
}
MODEL_NAMES = tuple(name for name, model in MODELS.items() if model.listed)
