"""The guide's form, and the jumps of warm-up."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings

import jaxworm as jw
from jaxworm.exact import system_of
from jaxworm.job import Job
from jaxworm.physics import geometry
from jaxworm.projector.guided import jumps, order
from jaxworm.projector.guided.features import NEAREST, SPLINES, Features, summed
from jaxworm.projector.guided.grid import Grid
from jaxworm.projector.guided.trial import Jastrow
from jaxworm.projector.guided.walkers import Configurations
from jaxworm.projector.study import Projector
from jaxworm.sampling.study import Resources
from jaxworm_reference.fock import Sector
from tests.projector.guided.lattices import systems


@pytest.mark.parametrize(
    "model",
    [
        jw.Model((4, 2), mass=(1, 1), U=-4, boundary="open"),
        jw.Model((6,), mass=(1, 1), U=2, potential=[[0, 1, 2, 0, 0, 0], [0, 0, 0, 2, 1, 0]]),
        jw.Model((30, 30), mass=(1, 2), U=1, trap=0.1, boundary="open"),
        jw.Model((3, 3), lattice="kagome", mass=(1, 1), U=1, neighbour_U=1, falloff=2),
        jw.Model((4, 4), lattice="triangular", mass=(1, 2), U=1, statistics="soft-boson"),
    ],
    ids=["walls", "mirrored species", "smooth features", "kagome", "triangular"],
)
def test_any_guide_keeps_the_symmetries(model):
    grid, random = Grid(model.hamiltonian), np.random.default_rng(0)
    features = Features(grid, (2, 2))
    logs = features.guess + features.basis @ random.normal(size=features.basis.shape[1])
    orbitals = jumps.scattered(random, model.hamiltonian, (2, 2), 20)
    orbitals[2:] += model.sites
    images = [image[orbitals] for image in features.symmetries]
    found = [summed(features.classes(grid.codes[x]), logs[:, None]) for x in images]
    assert len({x.tobytes() for x in images}) > 1
    assert np.std(found[0]) > 0.1
    np.testing.assert_allclose(found, [found[0]] * len(found), atol=1e-9)


@settings(max_examples=40)
@given(systems())
def test_jumps_moves_some_walkers_and_keeps_like_particles_apart(drawn):
    model, numbers, random = drawn
    species = np.repeat(range(len(numbers)), numbers)
    before = np.repeat(jumps.scattered(random, model.hamiltonian, numbers, 1), 400, axis=1)
    after = jumps.jumped(random, model.hamiltonian, species, before, 0.3)
    assert 0 < np.mean((after != before).any(axis=0)) < 0.5
    assert 0 <= after.min() <= after.max() < model.sites
    assert np.diff(np.sort(after + model.sites * species[:, None], axis=0), axis=0).all()


KAGOME = jw.Model((3, 2), lattice="kagome", boundary="open", mass=0.825, neighbour_U=-3.27)
TWO_TRIANGLES = [[0, 1], [1, 2], [2, 0], [2, 3], [3, 4], [4, 5], [5, 6], [6, 7], [7, 5]]


@pytest.mark.parametrize(
    "model",
    [
        KAGOME,
        jw.Model((4, 4), lattice="triangular", mass=1),
        jw.Model(8, bonds=TWO_TRIANGLES, mass=1),
    ],
    ids=["kagome", "triangular", "graph"],
)
def test_jumps_carry_a_cluster_whole_to_every_place_that_fits_it(model):
    bonds = geometry.adjacency(model.hamiltonian.lattice).toarray()
    every = itertools.combinations(range(model.sites), 3)
    triangles = [x for x in every if all(bonds[pair] for pair in itertools.combinations(x, 2))]
    before = np.repeat(np.transpose(triangles[:1]), 20_000, axis=1)
    after = jumps.jumped(np.random.default_rng(0), model.hamiltonian, np.zeros(3, int), before, 1)
    after = np.sort(after, axis=0).T
    assert np.diff(after).all()
    assert min((after == x).all(axis=1).mean() for x in triangles) > 0.04 / len(triangles)


def tuned(keys, seed):
    job = Job.from_dict(keys | {"method": "projector"}, "ground-state")
    study = Projector(job, Resources((seed,), chains=2, cores=1))
    while not study.warm:
        study.advance(1)
    return study


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 10))]
)
def test_tuning_keeps_both_places_of_a_cluster_that_seldom_tunnels(seed):
    """Their exact amplitudes are as 1 to 0.3, and the gap between them is 0.0028."""
    keys = {"shape": (3, 2), "lattice": "kagome", "boundary": "open", "mass": 0.825}
    study = tuned(keys | {"neighbour_U": -3.27, "particles": 3}, seed)
    features = study.form.trial.features
    codes = features.grid.codes[np.transpose([[4, 8, 9], [10, 14, 15]])]
    for trial in study.warmup.trials:
        logs = features.guess + features.basis @ trial["weights"]
        first, second = logs[features.classes(codes)].sum(axis=0)
        assert 0.3 / 2 < np.exp(second - first) < 2


def test_tuning_shuts_the_walkers_out_of_no_state_that_matters():
    """Pairs pinned in a well divide the lattice, and the other particles seldom cross."""
    potential = [[0, 0], [0, 0], [-3.55, -3.75], [0, 0]]
    keys = {"shape": (4, 2), "mass": (0.961, 0.757), "U": -39.3, "potential": potential}
    keys |= {"boundary": ("open", "periodic"), "particles": (2, 6)}
    study = tuned(keys | {"walkers": 128}, 2)
    features, sector = study.form.trial.features, Sector(system_of(study.job.hamiltonian), (2, 6))
    states = itertools.product(sector.up.occupied, sector.down.occupied)
    orbitals = np.transpose([np.flatnonzero(np.r_[up, down]) for up, down in states])
    weights = [np.zeros(features.basis.shape[1]), *(x["weights"] for x in study.warmup.trials)]
    logs = features.guess[:, None] + features.basis @ np.transpose(weights)
    guides = np.exp(summed(features.classes(features.grid.codes[orbitals]), logs))
    untuned, *improved = (guides / np.linalg.norm(guides, axis=0)).T
    exact = np.abs(sector.lowest_level().states[0])
    for guide in improved:
        assert guide @ exact > untuned @ exact
        assert np.sum(exact[exact > 10 * guide] ** 2) < 2e-5


def test_a_mode_with_one_long_tail_is_widened_toward_it():
    gaussians = np.random.default_rng(0).normal(size=(3, 20_000))
    values = np.array([-(gaussians[0] ** 2) / 2**0.5, gaussians[1], gaussians[2] ** 2 / 2**0.5])
    assert order.widening(np.eye(3), values) == pytest.approx([-0.3, 0, 0.3], abs=0.01)


def test_a_dense_gas_resumes_with_the_fewer_features_of_format_2():
    model, random = jw.Model((12, 12), mass=1), np.random.default_rng(0)
    trial = Jastrow(Configurations(model.hamiltonian, (40,)))
    before = NEAREST + SPLINES + 1
    assert trial.features.basis.shape[1] > before
    saved = {"weights": random.normal(size=before), "probes": random.normal(size=(before, 10))}
    saved |= {
        "probe_means": np.zeros(10),
        "covariance": np.eye(before),
        "stiffness": np.eye(before),
    }
    restored = trial.restored(saved)
    assert {n: x.shape for n, x in trial.first_parameters().items()}.items() <= {
        n: x.shape for n, x in restored.items()
    }.items()
    for name in ("weights", "probes"):
        expected = trial.features.basis[:, :before] @ saved[name]
        assert trial.features.basis @ restored[name] == pytest.approx(expected)
