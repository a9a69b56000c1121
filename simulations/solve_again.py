"""Other choices of rule, degree and parameters, solved from a finished run's normal equations."""

import argparse
import time

import mpo_od

from shared import print_table

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", help="a run directory")
normals = mpo_od.load_normals(parser.parse_args().run)

rule = mpo_od.Kaula(constant=1e-4, first_degree=3)
cases = {
    "Kaula 1e-4 from degree 3": {"kaula": rule},
    "Its constant estimated": {"kaula": mpo_od.Kaula(first_degree=3, estimate_constant=True)},
    "Cut at degree 15": {"degree": 15},
    "GM fixed": {"kaula": rule, "fixed": ["gravity.GM"]},
    "GM considered, ±1e6 m³/s²": {"kaula": rule, "consider": {"gravity.GM": 1e6}},
}
rows = {}
for name, choices in cases.items():
    started = time.perf_counter()
    solution = mpo_od.solve_normals(normals, **choices)
    sigmas = [solution.sigma(parameter) for parameter in ("gravity.C.2.0", "gravity.C.15.0")]
    rows[name] = [
        *sigmas,
        solution.kaula_constant,
        solution.variance_factor,
        time.perf_counter() - started,
    ]
print_table(
    "Choice", ("σ(C20)", "σ(C15,0)", "Kaula's constant", "Variance factor", "Seconds"), rows
)
