"""Other lattices, species and interactions: whole runs, their refusals and their pictures."""

import re

import numpy as np
import pytest

import jaxworm as jw
from docs.examples.manual import ROOT
from jaxworm.job import Job
from tests.exact_values import cases
from tests.projector.runs import project
from tests.worm.studies.sampling import assert_close, assert_exact, sample
from validation.cache import solve, split

PROFILES = ("density", "correlations")
SQUARE = {"shape": (3, 3), "mass": (1, 1), "U": -1, "particles": (2, 1)}
DIAMOND = [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2, 0.5]]


@pytest.mark.parametrize("number", [0, 3, 4, 5, 6, 7, 10, 11])
def test_diagonalization_gives_the_known_energies(number):
    job, known = cases("models")[number].values()
    assert solve(job).ground_energy.mean == pytest.approx(known["ground_energy"], abs=1e-7)


def test_two_soft_bosons_on_two_sites_at_any_temperature():
    model = jw.Model(2, boundary="open", hopping=1, U=3, statistics="soft-boson")
    levels = np.array([4, 3, -1]) + 4  # 3/2 ± 5/2 and U, plus 2t each
    found = jw.solve(model, particles=(2,), beta=0.7, observables=["momentum"])
    assert found.energy.mean == pytest.approx(np.average(levels, weights=np.exp(-0.7 * levels)))
    assert found.interaction_energy.mean == pytest.approx(3 * found.double_occupancy.mean)
    hopping = -2 * found.density_matrix_up.mean[0, 1]
    assert found.kinetic_energy.mean == pytest.approx(4 + hopping)


@pytest.mark.parametrize("kind", ["triangular", "honeycomb", "kagome"])
def test_a_cold_lone_particle_is_all_superfluid_and_has_no_momentum(kind):
    model = jw.Model((4, 3), lattice=kind, mass=1.3)
    found = jw.solve(model, particles=(1,), beta=400, observables=["winding", "momentum"])
    assert found.superfluid_fraction_up.mean == pytest.approx([1, 1])
    assert found.momentum_distribution_up.mean[0, 0] == pytest.approx(1)


def test_the_structure_factor_shows_the_order_of_the_honeycombs_sublattices():
    model = jw.Model((2, 2), lattice="honeycomb", hopping=1, neighbour_U=1e4)
    found = jw.solve(model, particles=(4,), observables=PROFILES).to_xarray()
    peak = found.structure_factor_up_up.sel(ka=2 * np.pi, kb=0)
    assert np.hypot(peak.kx, peak.ky) == pytest.approx(4 * np.pi / 3)
    assert peak == pytest.approx(abs(4 * (1 - np.exp(2j * np.pi / 3)) / 2) ** 2 / 8, rel=1e-5)
    assert found.density_up.dims == ("a", "b", "sublattice")
    second = found.density_up.isel(a=0, b=0, sublattice=1)
    assert np.hypot(second.x, second.y) == pytest.approx(1)


@pytest.mark.parametrize(
    ("keys", "steps", "error"),
    [
        (
            {"shape": (3, 3), "lattice": "triangular", "mass": (1, 1, 2), "particles": (2, 1, 1)}
            | {"statistics": ("soft-boson", "fermion", "boson"), "neighbour_U": 0.5, "falloff": 3}
            | {"U": [[2, -1, 1], [-1, 0, -2], [1, -2, 0]]},
            8e6,
            0.01,
        ),
        (
            {"shape": (2, 2), "lattice": "honeycomb", "mass": 1, "particles": (5,), "trap": 0.4}
            | {"statistics": "soft-boson", "U": 1.5, "boundary": ("open", "periodic")},
            8e6,
            0.015,
        ),
        (
            {"shape": 4, "bonds": DIAMOND, "mass": (1, 0.7), "particles": (2, 2)}
            | {"statistics": "fermion", "U": -2},
            7e5,
            0.02,
        ),
        (
            {"shape": (3, 3), "lattice": "triangular", "boundary": ("antiperiodic", "periodic")}
            | {"mass": (1, 1), "particles": (2, 1), "statistics": "fermion", "U": -3},
            3e5,
            0.03,
        ),
    ],
    ids=["three species", "soft bosons", "pairs on a graph", "unpaired and antiperiodic"],
)
def test_the_projector_gives_every_observable(keys, steps, error, tmp_path):
    model, rest = split(keys | {"observables": PROFILES})
    project(model, steps, **rest, output=tmp_path / "result.h5")
    saved = jw.load(tmp_path / "result.h5")
    assert saved.job.model == model
    assert_exact(saved, jw.solve(model, **rest), error)


def test_species_that_cannot_move_have_their_exact_energy():
    keys = {"shape": (2, 2), "lattice": "kagome", "mass": (1, 2, 3), "U": 2, "neighbour_U": 1}
    model, rest = split(keys | {"falloff": 2, "particles": (12, 0, 12), "observables": PROFILES})
    assert_exact(project(model, 1, **rest), jw.solve(model, **rest), 0)


@pytest.mark.parametrize(
    "keys",
    [
        {
            "shape": (3, 3),
            "lattice": "triangular",
            "boundary": ("periodic", "antiperiodic"),
            "beta": 0.7,
        },
        {
            "shape": (2, 2),
            "lattice": "kagome",
            "statistics": "fermion",
            "boundary": "antiperiodic",
            "beta": 1.5,
        },
    ],
    ids=["triangular", "kagome"],
)
def test_the_worm_gives_every_observable(keys):
    asked = (*PROFILES, "momentum", "winding")
    model, rest = split(keys | {"mass": (1, 0.7), "U": -1, "particles": (2, 1)})
    found, exact = (
        sample(model, 1.2e7, observables=asked, **rest),
        jw.solve(model, observables=asked, **rest),
    )
    assert exact.sign.mean < 0.9
    assert_exact(found, exact, 0.03, superfluid=0.06)


EXAMPLES = {
    "one or two species with a hard core and `U`, in a box": {},
    "triangular, honeycomb or kagome": {"lattice": "honeycomb"},
    "`antiperiodic`": {
        "boundary": "antiperiodic",
        "shape": 6,
        "statistics": "fermion",
        "particles": (2, 2),
    },
    "`bonds`": {"shape": 4, "bonds": DIAMOND},
    "soft bosons": {"statistics": "soft-boson"},
    "statistics that differ": {"statistics": ("boson", "fermion")},
    "three or four species": {"mass": (1, 1, 1), "particles": (1, 1, 1)},
    "`neighbour_U` and `falloff`": {"neighbour_U": 1, "falloff": 3},
}
COLUMNS = {
    "The worm": [
        ("run", {"beta": 1}),
        *(("ground-state", {"method": x}) for x in ("ladder", "fit", "ratio")),
    ],
    "With `epsilon`": [(task, {"beta": 1, "epsilon": 0.5}) for task in ("run", "exact")],
    "Projector, no sign": [("ground-state", {"method": "projector"})],
    "Projector, with a sign": [("ground-state", {"method": "projector"})],
    "Diagonalization": [("exact", {}), ("exact", {"beta": 1})],
}


def with_a_sign(keys):
    """Two fermions that can change places."""
    kinds = keys.get("statistics", "fermion")
    kinds = kinds if isinstance(kinds, tuple) else ("fermion", *[kinds] * (len(keys["mass"]) - 1))
    numbers = (3 if "boundary" in keys else 2,) * len(kinds)
    return keys | {"statistics": kinds, "particles": numbers}


def test_the_manuals_table_says_which_method_takes_what():
    text = (ROOT / "docs/models.md").read_text("utf-8").split("## Which method takes what")[1]
    heading, _, *rows = (line.strip("| ").split(" | ") for line in re.findall(r"(?m)^\|.*", text))
    assert (heading[1:], [row[0] for row in rows]) == (list(COLUMNS), list(EXAMPLES))
    for name, *cells in rows:
        for (column, calls), cell in zip(COLUMNS.items(), cells, strict=True):
            keys = SQUARE | EXAMPLES[name]
            keys = with_a_sign(keys) if "with a sign" in column else keys
            for task, more in calls:
                if cell == "yes":
                    job = Job.from_dict(keys | more, task)
                    assert job.hamiltonian.is_sign_free(job.windows) != ("with a sign" in column)
                else:
                    with pytest.raises(
                        jw.InputError, match=r"needs .* Change the job, or use|needs for epsilon"
                    ):
                        Job.from_dict(keys | more, task)


@pytest.mark.parametrize(
    ("task", "changes", "words"),
    [
        ("run", {"beta": 1, "neighbour_U": 1}, "ground-state with the method projector, or exact"),
        ("ground-state", {"statistics": "soft-boson"}, "use the method projector, or exact with"),
        ("ground-state", {"method": "projector", "boundary": "antiperiodic"}, "without a sign"),
        ("exact", {"method": "contact", "lattice": "kagome"}, "a cubic lattice that"),
        ("exact", {"U": [[0, 1], [2, 0]]}, "is not symmetric"),
        ("exact", {"U": [[0, 1]]}, "2 rows of 2"),
        ("exact", {"U": [[1, 1], [1, 0]]}, "never share a site"),
        ("exact", {"falloff": 3}, "neighbour_U is missing"),
        ("exact", {"statistics": "boson,boson,fermion"}, "has 3 entries"),
        ("exact", {"statistics": "soft-boson", "particles": None, "mu": (0, 0), "beta": 1}, "soft"),
        ("exact", {"lattice": "kagome", "shape": 4}, "two axes"),
        ("exact", {"lattice": "kagome", "bonds": DIAMOND}, "conflict"),
        ("exact", {"shape": 4, "bonds": DIAMOND, "trap": 1}, "positions"),
        ("exact", {"shape": (4, 2), "boundary": "antiperiodic"}, "cancels the hopping"),
        ("exact", {"shape": 4, "U": None, "gamma": 1, "neighbour_U": 1}, "Give U instead"),
    ],
)
def test_refusals(task, changes, words):
    with pytest.raises(jw.InputError, match=words):
        Job.from_dict(SQUARE | changes, task)


@pytest.mark.parametrize(
    "keys",
    [
        {"shape": (3, 3), "lattice": "triangular", "boundary": ("antiperiodic", "periodic")},
        {"shape": (2, 2), "lattice": "kagome", "trap": 0.3},
        {"shape": 4, "bonds": DIAMOND},
        {"shape": 4, "mass": (1, 1, 2), "particles": (1, 1, 1), "boundary": "antiperiodic"},
    ],
    ids=["triangular", "kagome", "graph", "three species"],
)
def test_a_result_is_drawn_and_exported(keys, tmp_path):
    job = {"mass": 1, "particles": (2,), "beta": 1, "observables": (*PROFILES, "momentum")} | keys
    result = solve(job)
    figure, found = result.plot(tmp_path / "result.png"), result.to_xarray()
    assert figure.axes[0].get_title().startswith("Density")
    assert found.density_up.sum() == pytest.approx(job["particles"][0])
    if "lattice" in keys:
        discs = figure.axes[0].collections[-1]
        places = np.column_stack([found.density_up[x].values.ravel() for x in "xy"])
        assert np.asarray(discs.get_offsets()) == pytest.approx(places)


@pytest.mark.slow
def test_an_antiferromagnet_is_not_held_in_one_plane():
    """A trial state that missed its order once gave 0.17 too much. Sandvik, cond-mat/9707123."""
    model = jw.Model((16, 16), hopping=1, neighbour_U=2)
    found = project(model, 1.6e8, particles=(128,), walkers=None, cores=None).ground_energy
    assert_close(found, 512 * (1.5 - 0.669976), 0.035)


def test_a_tight_cluster_is_not_kept_from_shedding_a_particle():
    """With this seed the factors of its seven pairs once hid that, by 20 errors."""
    star = [[0, site] for site in range(1, 5)]
    kinds = "boson", "soft-boson", "soft-boson"
    model = jw.Model(5, bonds=star, mass=(1.78, 0.793, 0.999), statistics=kinds, U=-29.6)
    found = project(model, 3e6, particles=(1, 1, 6), walkers=None, seed=123).ground_energy
    assert_close(found, jw.solve(model, particles=(1, 1, 6)).ground_energy.mean, 2e-3)


@pytest.mark.slow
def test_few_walkers_see_the_states_that_the_guide_of_a_cluster_makes_too_small():
    """Long waits in them once had weights without a variance, and the energy came out too high."""
    keys = {"lattice": "triangular", "mass": 2.72, "neighbour_U": -9.13, "falloff": 3}
    model = jw.Model((4, 4), **keys)
    found, exact = project(model, 4e6, particles=(5,), walkers=16), jw.solve(model, particles=(5,))
    assert_close(found.ground_energy, exact.ground_energy.mean, 6e-4)
    assert_close(found.kinetic_energy, exact.kinetic_energy.mean, 0.01)


WELLS = np.zeros((3, 2, 2))
WELLS[0, 1, 1], WELLS[2, 1, 1] = -0.59, -0.62


@pytest.mark.parametrize(
    "keys",
    [
        {"lattice": "kagome", "boundary": "open", "mass": 0.825, "neighbour_U": -3.27},
        pytest.param(
            {"lattice": "honeycomb", "mass": 0.479, "neighbour_U": -9.53, "falloff": 3}
            | {"potential": WELLS},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["the best place", "the second best"],
)
def test_no_guide_gives_up_a_place_of_a_cluster(keys):
    """The best fit to the walkers in one place hides the others, though they tunnel."""
    model, asked = jw.Model((3, 2), **keys), {"particles": (3,), "observables": "density"}
    found, exact = project(model, 3e7, walkers=None, **asked), jw.solve(model, **asked)
    assert_close(found.ground_energy, exact.ground_energy.mean, 1.5e-3)
    assert_close(found.density_up, exact.density_up.mean, 0.15)
