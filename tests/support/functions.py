"""Functions of three numbers, which work alike on plain arrays and on quantities."""

import numpy as np
from scipy import special

X = np.array([0.3, 0.5, 0.8])
M = np.array([[2.0, 1, 0], [0.5, 3, 1], [1, 0, 4]])
UNARY = (
    "exp expm1 log log1p log2 log10 sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh "
    "arctanh sqrt cbrt square abs negative reciprocal radians degrees sum mean prod max min "
    "cumsum diff flip"
)
FUNCTIONS = {
    **{name: getattr(np, name) for name in UNARY.split()},
    **{
        name: getattr(special, name)
        for name in ("erf", "erfc", "erfcx", "expit", "gammaln", "ndtr", "log_ndtr")
    },
    **{
        name: lambda x, name=name: getattr(np, name)(x[::-1] + 0.1, x)
        for name in ("arctan2", "hypot", "maximum", "minimum", "logaddexp", "power", "outer", "dot")
    },
    "where": lambda x: np.where((x > 0.4) & (x < 0.7), x**2, 1 / x),
    "clip": lambda x: np.clip(x, 0.4, 0.7),
    "index": lambda x: x[[2, 2, 0]] * x[1],
    "stack": lambda x: np.concatenate([np.stack([x[0], 2 * x[2]]), x]),
    "matrices": lambda x: (M @ np.outer(x, x).T @ M).sum(axis=0),
    "polyval": lambda x: np.polyval(x, np.array([1.0, 2.0])),
    "norm": np.linalg.norm,
    "linear_system": lambda x: np.linalg.solve(M * x, x**2),
    "inverse": lambda x: np.linalg.inv(M + np.outer(x, x)),
    "complex_ratio": lambda x: ((x[0] + 1j * x[1]) / (1 - 2j * x[2])).imag,
    "complex_polar": lambda x: np.angle(np.exp(1j * x) + x) * np.abs(x + 2j),
    "complex_functions": lambda x: (
        (np.sqrt(x - 1j) * np.log(x + 1j) + np.conj(x + 1j * x[0]) ** 3 + np.sin(1j * x + 1)).real
    ),
}
