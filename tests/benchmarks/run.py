"""`make bench`: print every figure as a Markdown table. Names of benchmarks, if given,
choose some.
"""

import os
import platform
import sys
import warnings
from pathlib import Path

sys.path[1:1] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[2])]

if __name__ == "__main__":
    import forward
    import inverse
    import services
    import spectra

    warnings.simplefilter("ignore")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    print("| Figure | Measured | Target | | Ours |\n|---|---|---|---|---|")
    for benchmark in (b for part in (forward, inverse, services, spectra) for b in part.BENCHMARKS):
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for f in benchmark():
                target = f.target.replace(">=", "≥").replace("<=", "≤")
                print(
                    f"| {f.label} | {f.value:.3g} | {target} | {f.verdict} | {f.detail} |",
                    flush=True,
                )
