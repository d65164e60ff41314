import numpy as np
import pytest

import jaxworm as jw
from jaxworm.worm.analysis import ergodicity
from jaxworm.worm.analysis.observables import Averages
from jaxworm.worm.ensemble import Ensemble

BINS, CLOSURES = (2, 128), 100
NOISE = np.random.default_rng(1).normal(size=(*BINS, 3))


def warnings(
    windows=((2, 2), (2, 2)), beta=40, mu=(0, 0), model=None, closures=CLOSURES, **changes
):
    """Of sound bins, but for the averages in ``changes``."""
    model = jw.Model(**{"shape": (8,), "mass": (1, 1)} | (model or {}))
    averages = {"number": [low for low, _ in windows], "energy": NOISE[..., 0]}
    averages |= {"winding": NOISE[..., 1:, None]} | changes
    ones = np.full(BINS, float(closures))
    number = ones[..., None] * averages["number"]
    winding = np.broadcast_to(averages["winding"], (*BINS, 2, model.dimension))
    bins = {"closures": ones, "boson_weight": ones, "controls": np.zeros((*BINS, 0))}
    bins |= {"sampled_number": number, "boson_number": number}
    bins |= {"boson_energy": ones * averages["energy"]}
    bins |= {"boson_winding": closures * winding, "boson_winding_squared": closures * winding**2}
    ensemble = Ensemble(model.hamiltonian, beta, windows, mu, (beta, beta))
    return " ".join(ergodicity.warnings(ensemble, Averages(bins, "s"), None))


def test_sound_bins_pass():
    assert not warnings()


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ({"closures": 2}, "512 worms have closed"),
        ({"windows": ((0, 8), (2, 2)), "number": [3, 2]}, "n_up is frozen at 3"),
        ({"winding": 0.0}, "frozen at 0"),
        ({"winding": 1.0, "beta": 1}, "frozen at 1"),
    ],
)
def test_what_is_frozen_is_named(case, reason):
    assert reason in warnings(**case)


@pytest.mark.parametrize(
    ("U", "number", "mu", "flagged"),
    [
        (-20, [0, 0], (-8, -8), True),  # pairs would fill the lattice
        (-20, [8, 8], (-12, -12), True),
        (-20, [8, 8], (5, 5), False),
        (20, [8, 0], (10, 15), True),  # the other species would replace this one
        (20, [0, 0], (-0.1, -0.1), True),  # a particle is rare, but not beyond all warning
        (20, [0, 0], (-1, -1), False),
    ],
)
def test_numbers_at_rest_are_flagged_unless_mu_provably_pins_them(U, number, mu, flagged):
    case = {"model": {"U": U}, "number": number, "mu": mu, "winding": 0.0, "energy": 0.0}
    assert ("is frozen at" in warnings(((0, 8), (0, 8)), **case)) == flagged


@pytest.mark.parametrize(
    "case",
    [
        {"beta": 1},
        {"model": {"boundary": "open"}},
        {"model": {"trap": 1}},
        {"model": {"shape": (16, 16, 16)}, "windows": ((2048, 2048),) * 2, "beta": 0.6},
    ],
    ids=["warm", "walls", "trap", "normal gas"],
)
def test_no_winding_where_none_is_due(case):
    assert not warnings(winding=0.0, **case)
