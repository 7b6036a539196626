"""The constructors of inputs. Importing their modules fills `CONSTRUCTORS`."""

from bayesgum.model.inputs import empirical, joint, parametric, priors, unknowns
from bayesgum.model.inputs.declaration import CONSTRUCTORS

__all__ = ["CONSTRUCTORS", "empirical", "joint", "parametric", "priors", "unknowns"]
