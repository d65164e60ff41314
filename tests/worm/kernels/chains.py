"""Random ensembles, and a bare driver that runs either kernel."""

import jax
import numpy as np
from hypothesis import strategies as st

from jaxworm.model import Model
from jaxworm.physics import landscape
from jaxworm.worm.kernels import loop
from jaxworm.worm.kernels.interface import padded

ROWS, LOG = 2**12, 2**15  # one size for all lattices, so that they share a compilation
SHAPES = [(2,), (3,), (6,), (2, 2), (3, 4), (2, 2, 2), (3, 2, 3)]
CELLS = [("cubic", ()), ("triangular", ()), ("honeycomb", (2,)), ("kagome", (3,))]


@st.composite
def systems(draw, any_lattice=False):
    """A model of fermions, so that the sign is followed, with its windows and μ."""
    shape = draw(st.sampled_from(SHAPES))
    kind, cell = draw(st.sampled_from(CELLS)) if any_lattice and len(shape) == 2 else CELLS[0]
    species, sites = draw(st.sampled_from([2, 1])), int(np.prod(shape + cell))
    # Each pattern of twisted axes is a compilation, so there is only one.
    twisted = any_lattice and shape == (3, 4) and kind != "cubic" and draw(st.booleans())
    boundary = [draw(st.sampled_from(["periodic", "open"])) for _ in shape]
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    model = Model(
        shape,
        hopping=rng.uniform(0.2, 2, species),
        U=rng.uniform(-3, 3) * (species - 1) * draw(st.sampled_from([1, 5])),
        lattice=kind,
        boundary=["antiperiodic", boundary[1]] if twisted else boundary,
        potential=rng.normal(size=(species, *shape, *cell)) if draw(st.booleans()) else None,
        statistics="fermion",
    )
    edges = np.sort(rng.integers(sites + 1, size=(species, 2))).tolist()
    windows = tuple(draw(st.sampled_from([(0, sites), (a, b), (b, b)])) for a, b in edges)
    mu = tuple(2 * len(shape) * np.array(model.hopping) + rng.normal(size=species))
    return model, windows, mu


def with_spare_rows(state):
    return state._replace(grid=padded(state.grid, ROWS))


def first_occupations(ensemble):
    numbers, rng = [low for low, _ in ensemble.windows], np.random.default_rng(0)
    return landscape.random_occupations(ensemble.h, ensemble.beta, numbers, rng)


def new_chain(kernel):
    state = with_spare_rows(kernel.start(first_occupations(kernel.ensemble)))
    log = np.zeros((LOG, len(kernel.worm.record(state))), np.int32)
    return loop.Chain(state, kernel.zero_tallies(), log)


def call(done, steps, closures=LOG - 1, key=0):
    words = np.array([[0, key], [done, 0]], np.uint32)
    return loop.Call(*words, np.int32(steps), np.int32(closures))


def words(steps):
    """The random words of the first steps of `calls`."""
    return np.array(loop.random_words(call(0, 0), 0, steps)).T.tolist()


def on_host(tree):
    return jax.tree.map(np.array, tree)


def stack(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def calls(kernel, steps, closures=LOG - 1, every=2**30, grow_at=()):
    """Yields the chain, the steps so far and the new records, after so many closures or steps.

    The state grows when it is full, and after the calls whose numbers are in `grow_at`.
    """
    tables, chain = jax.device_put((kernel.tables, new_chain(kernel)))
    done = count = 0
    while done < steps:
        asked = call(done, min(every, steps - done), closures)
        chain, counts = loop.advance(kernel.worm, tables, chain, asked)
        taken, logged = np.array(counts).tolist()
        done, count = done + taken, count + 1
        if count in grow_at or np.array(chain.state.full):
            grown = with_spare_rows(kernel.grow(on_host(chain.state)))
            chain = chain._replace(state=jax.device_put(grown))
        yield chain, done, np.asarray(chain.log)[:logged].copy()


def sample(kernel, steps):
    """Each observable's mean and error, by jackknife over 64 bins."""
    records = np.concatenate([new for _, _, new in calls(kernel, steps)])
    c = kernel.measure(records[len(records) // 50 :])
    energy = c.kinetic_energy + c.potential_energy + kernel.ensemble.h.U * c.double_occupancy
    series = {"energy": energy, "kinetic_energy": c.kinetic_energy}
    series |= {"double_occupancy": c.double_occupancy, "potential_energy": c.potential_energy}
    series |= dict(zip(("n_up", "n_down"), c.number.T, strict=False))
    ratios = {name: (values * c.sign, c.sign) for name, values in series.items()}
    ratios |= {"sign": (c.sign, c.sign**2), "boson_energy": (energy, c.sign**2)}
    results = {}
    for name, pair in ratios.items():
        top, bottom = (np.array([b.sum() for b in np.array_split(x, 64)]) for x in pair)
        left_out = (top.sum() - top) / (bottom.sum() - bottom)
        results[name] = top.sum() / bottom.sum(), np.sqrt(63) * left_out.std()
    return results
