"""Operations that bring their own derivative."""

# These modules register NumPy functions with `quantity.call` when they are imported.
from bayesgum.ops import cholesky as cholesky
from bayesgum.ops import convolve as convolve
from bayesgum.ops import fourier as fourier
from bayesgum.ops import interpolation as interpolation
from bayesgum.ops import linear_system as linear_system
from bayesgum.ops import unwrap as unwrap
