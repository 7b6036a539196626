"""Operations that bring their own derivative."""

from bayesgum.ops import cholesky as cholesky  # Registers np.linalg.cholesky.
from bayesgum.ops import linear_system as linear_system  # Registers np.linalg.solve.
