"""Two ways to run this process's chains through their blocks, which give the same numbers.

On a CPU each chain is compiled scalar code in a thread of its own. On accelerators all chains
are one vmapped batch, sharded over the devices.
"""

from collections.abc import Sequence
from operator import itemgetter

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from jaxworm.base.arrays import Arrays, Pytree
from jaxworm.sampling import devices
from jaxworm.worm.driver.measurements import Block
from jaxworm.worm.kernels import loop
from jaxworm.worm.kernels.interface import Kernel, State, padded
from jaxworm.worm.kernels.loop import Call, Chain
from jaxworm.worm.kernels.primitives import buffer

# On a CPU a smaller grid is padded to this size, so that it can grow without a new compilation.
MIN_GRID_BYTES = 2**21
LOG_LENGTH = 2**13
TRIPS = 2**10  # steps per call of a batch
Key = NDArray[np.unsignedinteger]  # of a chain's random stream


def _call(key: Key, block: Block, log_length: int) -> Call:
    high, low = divmod(block.step, 2**32)
    steps = min(block.steps_left, 2**32 - low)
    closures = min(block.closures_to_snapshot, log_length - 1)
    counts = buffer(steps, np.int32), buffer(closures, np.int32)
    return Call(buffer(key, np.uint32), buffer([low, high], np.uint32), *counts)


def _grown(kernel: Kernel, state: State) -> State:
    while state.full:
        state = kernel.grow(state)
    return state


def _on_host(tree: Pytree) -> Pytree:
    return jax.tree.map(np.asarray, tree)


def _log(kernel: Kernel, state: State, length: int) -> jax.Array:
    return buffer(np.zeros((length, *jax.eval_shape(kernel.worm.record, state).shape)), np.int32)


def _with_rows(state: State, rows: int) -> State:
    return state._replace(grid=buffer(padded(np.asarray(state.grid), rows), state.grid.dtype))


class Threads:
    """Each chain by itself, on a pool of threads."""

    def __init__(self, kernel: Kernel, states: Sequence[State], cores: int) -> None:
        self.pool, self.device = devices.thread_pool(cores), devices.inline_device()
        log = _log(kernel, states[0], LOG_LENGTH)
        self.chains = [self._placed(Chain(state, None, log)) for state in states]

    def _placed(self, chain: Chain) -> Chain:
        state = _with_rows(chain.state, MIN_GRID_BYTES // chain.state.grid[0].nbytes)
        # Copies, because each call gives these buffers away.
        return jax.device_put(jax.tree.map(np.array, chain._replace(state=state)), self.device)

    def states(self) -> list[State]:
        return [_on_host(chain.state) for chain in self.chains]

    def run(
        self, kernel: Kernel, keys: Sequence[Key], plans: list[list[Block]]
    ) -> list[list[Arrays]]:
        tables = jax.device_put(kernel.tables, self.device)

        def run_block(index: int, block: Block) -> Arrays:
            # Tallies go in as NumPy arrays, since a device_put takes as long as 2,000 steps.
            chain, tallies = self.chains[index], kernel.zero_tallies()
            while True:
                call = _call(keys[index], block, LOG_LENGTH)
                chain = chain._replace(tallies=tallies)
                chain, counts = loop.advance(kernel.worm, tables, chain, call)
                chain, tallies = chain._replace(tallies=None), jax.tree.map(np.array, chain.tallies)
                steps, closures = np.asarray(counts).tolist()
                if block.take(steps, np.asarray(chain.log)[:closures].copy()):
                    block.snapshot(_on_host(chain.state))
                if np.asarray(chain.state.full):
                    state = _grown(kernel, _on_host(chain.state))
                    chain = self._placed(chain._replace(state=state))
                self.chains[index] = chain
                if not block.steps_left:
                    return block.sums(tallies)

        def run_chain(index: int) -> list[Arrays]:
            return [run_block(index, block) for block in plans[index]]

        return list(self.pool.map(run_chain, range(len(plans))))


class Batch:
    """All chains in step, on the accelerators."""

    def __init__(self, kernel: Kernel, states: Sequence[State], cores: int) -> None:
        mesh = Mesh(np.array(jax.local_devices()), ("chain",))
        self.sharded = NamedSharding(mesh, PartitionSpec("chain"))
        self.replicated = NamedSharding(mesh, PartitionSpec())
        self.count, self.spare = len(states), -len(states) % mesh.size
        logs = [_log(kernel, states[0], TRIPS)] * self.count
        self.chains = Chain(self._stacked_states(states), None, self._stacked(logs))

    def _stacked(self, trees: Sequence[Pytree], spare: Pytree = None) -> Pytree:
        """Spare lanes fill the last device. They are given no steps."""
        lanes = [*trees, *[trees[0] if spare is None else spare] * self.spare]
        return jax.device_put(jax.tree.map(lambda *x: np.stack(x), *lanes), self.sharded)

    def _stacked_states(self, states: Sequence[State]) -> State:
        rows = max(len(state.grid) for state in states)
        return self._stacked([_with_rows(state, rows) for state in states])

    def _unstacked(self, tree: Pytree) -> list[Pytree]:
        lanes = _on_host(tree)
        return [jax.tree.map(itemgetter(lane), lanes) for lane in range(self.count)]

    def states(self) -> list[State]:
        return self._unstacked(self.chains.state)

    def run(
        self, kernel: Kernel, keys: Sequence[Key], plans: list[list[Block]]
    ) -> list[list[Arrays]]:
        tables = jax.device_put(kernel.tables, self.replicated)
        by_block = [self._run_block(kernel, tables, keys, row) for row in zip(*plans, strict=True)]
        return [list(sums) for sums in zip(*by_block, strict=True)]

    def _run_block(
        self, kernel: Kernel, tables: Pytree, keys: Sequence[Key], blocks: Sequence[Block]
    ) -> list[Arrays]:
        worm, zeros = kernel.worm, self._stacked([kernel.zero_tallies()] * self.count)
        self.chains = self.chains._replace(tallies=zeros)
        while True:
            calls = [_call(key, block, TRIPS) for key, block in zip(keys, blocks, strict=True)]
            stacked = self._stacked(calls, spare=calls[0]._replace(steps=buffer(0, np.int32)))
            self.chains, counts = loop.advance_batch(worm, tables, self.chains, stacked, TRIPS)
            states, logs = None, np.asarray(self.chains.log)
            for lane, (steps, closures) in enumerate(np.asarray(counts)[: self.count].tolist()):
                if blocks[lane].take(steps, logs[lane, :closures].copy()):
                    states = states or self.states()
                    blocks[lane].snapshot(states[lane])
            del states, logs  # a view of a buffer would keep the next call from reusing it
            if np.asarray(self.chains.state.full).any():
                grown = [_grown(kernel, state) for state in self.states()]
                self.chains = self.chains._replace(state=self._stacked_states(grown))
            if not any(block.steps_left for block in blocks):
                tallies = self._unstacked(self.chains.tallies)
                return [block.sums(mine) for block, mine in zip(blocks, tallies, strict=True)]
