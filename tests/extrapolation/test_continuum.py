"""Whole runs toward the continuum, against energies that are known there."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import gamma

import jaxworm as jw
from jaxworm import exact
from jaxworm.cli import main
from jaxworm.extrapolation import lattices
from jaxworm.physics.zero_range import Gas
from jaxworm.runtime import pacing
from tests.exact_values import cases
from tests.runs import assert_same_files
from tests.worm.studies.sampling import assert_close

CASES = cases("continuum")
UNITARY = {"dimension": 3, "mass": (1, 1), "scattering_length": "inf", "particles": (2, 2)}
LINE = CASES[6]["job"] | {"walkers": 256}


def continuum(job, steps, **keys):
    return jw.continuum(
        **job | {"steps": int(steps), "seed": 1, "chains": 2} | keys, progress=False
    )


def trapped_pair(inverse_length, repulsive=False):
    """Busch et al., Found. Phys. 28, 549 (1998), with the centre of mass, for masses 1."""

    def excess(energy):
        return math.sqrt(2) * gamma(0.75 - energy / 2) / gamma(0.25 - energy / 2) - inverse_length

    return 1.5 + brentq(excess, *((1.5001, 3.4999) if repulsive else (-20, 1.4999)))


@pytest.mark.parametrize(
    ("case", "steps", "error"),
    [(0, 99, 1e-5), (1, 6, 5e-4), (4, 4, 1e-2), (5, 4, 1e-2), (9, 7, 1e-4)],
)
def test_exact_lattices_give_the_known_limit(case, steps, error):
    job, known = CASES[case].values()
    result = continuum(job, steps)
    assert result.trusted
    assert not result.interrupted
    found = result.ground_energy
    assert found.error < error
    assert abs(found.mean - known["ground_energy"]) < 3 * math.hypot(
        found.error, known.get("uncertainty", 0)
    )


@pytest.mark.parametrize("length", [-1.0, 2.0])
def test_the_energy_and_the_contact_of_a_trapped_pair(length):
    result = continuum(UNITARY | {"particles": (1, 1), "scattering_length": length, "trap": 1}, 5)
    slope = (trapped_pair(1 / length - 1e-4) - trapped_pair(1 / length + 1e-4)) / 2e-4
    assert result.trusted
    assert_close(result.ground_energy, trapped_pair(1 / length), 5e-3)
    assert_close(result.contact, 4 * math.pi * slope, 0.01 * 4 * math.pi * slope)


def test_a_tight_dimer_leaves_the_third_fermion_in_an_s_wave():
    """Their scattering length is 1.18 a (Skorniakov and Ter-Martirosian), and shifts the level."""
    length, spacing, reduced = 0.6, 0.45, 2 / 3
    h = Gas(3, (1, 1), 1 / length, None, ((1, 1, 1),) * 2).on_lattice((14,) * 3, spacing)
    three, two = (exact.contact_level(h, numbers, 1)[0] for numbers in ((1, 2), (1, 1)))
    apart = trapped_pair((2 * reduced) ** -0.5 / (1.18 * length), repulsive=True) - 1.5
    # That leaves out the effective range. A p wave would lie near 2.5.
    assert apart < 2.1
    assert (three - two) / spacing**2 == pytest.approx(apart, abs=0.1)


def test_a_dimer_in_free_space_in_other_units():
    result = continuum(UNITARY | {"particles": (1, 1), "scattering_length": 50, "mass": (6, 3)}, 9)
    assert result.trusted
    assert_close(result.ground_energy, -1 / (4 * 50**2), 2e-7)
    assert_close(result.contact, 8 * math.pi / 50, 2e-3)


def test_walkers_give_the_limit_of_a_repulsive_pair_and_its_picture(tmp_path):
    result = continuum(LINE, 1.2e8)
    assert result.trusted
    assert_close(result.ground_energy, CASES[6]["exact"]["ground_energy"], 3e-3)
    assert sum(row["fitted"] for row in result.tables["lattices"]) >= 4
    assert [axes.get_title() for axes in result.plot().axes] == ["Continuum limit"] * 2
    assert result.to_xarray().ground_energy == result.to_pandas().ground_energy[0]


def test_a_run_resumes_repeats_and_merges(tmp_path, monkeypatch):
    whole, broken, other = (tmp_path / f"{name}.h5" for name in "abc")
    result = continuum(LINE, 2.4e7, output=whole)
    assert len(result.tables["lattices"]) > 1
    assert jw.repeat(whole, progress=False).ground_energy == result.ground_energy
    second = continuum(LINE, 2.4e7, output=other, seed=2).ground_energy.mean
    merged = jw.merge([whole, other]).ground_energy.mean
    assert merged == pytest.approx((second + result.ground_energy.mean) / 2, rel=1e-2)
    monkeypatch.setattr(pacing.Pacer, "_slice_steps", lambda *_: 1)
    continuum(LINE, 1.9e7, output=broken)
    jw.resume(broken, steps=24_000_000, progress=False)
    assert_same_files(broken, whole)


def test_the_command_scans_the_scattering_length(capsys, tmp_path):
    line = (
        "continuum --dimension 1 --mass 1,1 --particles 1,1 --scan scattering_length=1,2 --steps 6"
    )
    with pytest.raises(SystemExit, match="0"):
        main([*line.split(), "--json", "-q", "--output", str(tmp_path / "scan.h5")])
    found = json.loads(capsys.readouterr().out)
    energies = [point["observables"]["ground_energy"]["mean"] for point in found["points"]]
    assert found["trusted"]
    assert energies == pytest.approx([-1, -0.25], rel=1e-3)
    assert jw.load(tmp_path / "scan.h5").plot().axes[0].get_xlabel() == "scattering length"


def test_too_few_lattices_are_not_trusted():
    result = continuum(CASES[0]["job"], 3)
    assert "3 of the 4 lattices" in result.warnings[0]


def test_three_particles_that_are_not_bound_are_not_trusted():
    result = continuum(CASES[9]["job"] | {"mass": (1, 2)}, 6)
    assert "Nothing may be bound" in result.warnings[0]


def test_free_fermions_in_an_uneven_trap():
    result = continuum(
        UNITARY | {"scattering_length": 0, "trap": (1, 1.3, 2), "particles": (3, 1)}, 6
    )
    assert result.trusted
    assert_close(result.ground_energy, 4 * 2.15 + 1 + 1.3, 0.01)


def test_the_exponent_of_three_particles_gives_their_energy_in_a_trap():
    for job, known in (CASES[4].values(), CASES[5].values()):
        exponent = lattices.three_body_exponent(np.divide(*job["mass"]))
        assert exponent + 2.5 == pytest.approx(known["ground_energy"], abs=2e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dimension": None}, "dimension is missing"),
        ({"dimension": 2}, "Give 1 or 3"),
        ({"box": 1, "trap": 1}, "box and trap conflict"),
        ({"trap": (1, 1, 0)}, "without confinement"),
        ({"box": 1, "scattering_length": None, "U": -1}, "Give scattering_length instead"),
        ({"box": 1, "scattering_length": None}, "scattering_length is missing"),
        ({"box": 1, "mass": (14, 1)}, "Efimov"),
        ({"box": 1, "mass": (1, 13.5), "particles": (1, 3)}, "beyond 13.384"),
        ({"box": 1, "shape": 4}, "does not apply to continuum"),
        ({"box": 1, "statistics": "boson"}, "Give fermion"),
        ({"box": 1, "particles": (0, 0)}, "particles"),
        ({"box": 1, "scattering_length": 1e-3}, "needs a lattice of"),
        ({}, "Nothing is bound"),
        ({"scattering_length": 1}, "not bound in free space"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(jw.InputError, match=words):
        continuum(UNITARY | changes, 1)
