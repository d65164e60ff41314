"""The ground energy of fermions on a ring by TeNPy's DMRG (``pip install ".[dmrg]"``).

DMRG has no error bar: its energy falls toward the exact one, sweep by sweep.
"""

import logging
import time
import warnings
from collections.abc import Iterator

from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfFermionSite

from jaxworm import Model

# Cheap sweeps spread the particles out, and dear ones add the last digits.
SWEEPS = {24: 5, 48: 2, 96: 2, 192: 3, 384: 2}  # by bond dimension


def descent(model: Model, pairs: int) -> Iterator[tuple[float, float]]:
    """After each sweep, the energy and the CPU seconds so far. It starts from even pairs."""
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    begin, site = time.process_time(), SpinHalfFermionSite(cons_N="N", cons_Sz="Sz")
    # Folding the ring keeps every link short.
    ring = Chain(model.sites, site, bc="periodic", order="folded")
    terms = CouplingModel(ring)
    terms.add_onsite(model.U, 0, "NuNd")
    for spin, hopping in zip("ud", model.hopping, strict=True):
        terms.add_onsite(2 * hopping, 0, f"N{spin}")
        terms.add_coupling(-hopping, 0, f"Cd{spin}", 0, f"C{spin}", 1, plus_hc=True)
    filled = {n * model.sites // pairs for n in range(pairs)}
    start = [["full" if x in filled else "empty"] for x in range(model.sites)]
    state = MPS.from_lat_product_state(ring, start)
    options = {"mixer": True, "mixer_params": {"disable_after": 2}}
    engine = TwoSiteDMRGEngine(state, MPOModel(ring, terms.calc_H_MPO()), options)
    engine.pre_run_initialize()
    for bond_dimension, sweeps in SWEEPS.items():
        engine.trunc_params.update({"chi_max": bond_dimension, "svd_min": 1e-8})
        for _ in range(sweeps):
            with warnings.catch_warnings(action="ignore"):
                energy, _ = engine.run_iteration()
            yield float(energy), time.process_time() - begin
