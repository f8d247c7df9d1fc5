"""Each kind of problem, stated as the one weak form. Nothing else in `weak` knows of heat or of stress."""

from ...model.base import BaseModel
from ...model.coupled import CoupledModel
from ...model.elastic import ElasticModel
from ...model.model import Model
from .coupled import Coupled
from .diffusion import Diffusion
from .elasticity import Elasticity
from .protocol import Physics

__all__ = ["Physics", "physics_of"]


def physics_of(model: BaseModel) -> Physics:
    match model:
        case Model():
            return Diffusion(model)
        case ElasticModel():
            return Elasticity(model)
        case CoupledModel():
            return Coupled(model)
    raise TypeError(f"{type(model).__name__} has no weak form.")
