import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxworm.stats.bins import Bins

FIRST, CAPACITY = 4, 8


def fill(bins, blocks):
    for block in blocks:
        bins.add({"x": block}, FIRST)
    return bins


def random_blocks(count, chains):
    return np.random.default_rng(count).integers(0, 100, (count, chains, 3)).astype(float)


@given(st.integers(1, 150), st.integers(1, 3), st.integers(3, 5))
def test_each_bin_is_the_sum_over_its_stretch_and_group(count, groups, chains):
    blocks = random_blocks(count, chains)
    bins = fill(Bins(groups, CAPACITY, FIRST), blocks)
    filled, width = bins.filled()["x"], bins.length // FIRST
    assert min(count, CAPACITY // 2 + 1) <= filled.shape[1] <= CAPACITY
    np.testing.assert_array_equal(filled.sum(axis=(0, 1)), blocks.sum(axis=(0, 1)))
    for group, index in np.ndindex(filled.shape[:2]):
        stretch = blocks[index * width : (index + 1) * width, group::groups]
        np.testing.assert_array_equal(filled[group, index], stretch.sum(axis=(0, 1)))


@given(st.integers(0, 70))
def test_saving_and_loading_changes_nothing(cut):
    blocks = random_blocks(70, 2)
    whole = fill(Bins(2, CAPACITY, FIRST), blocks[:cut])
    saved = whole.save()
    fill(whole, blocks[cut:])
    resumed = Bins(2, CAPACITY, FIRST)
    resumed.load(saved)
    np.testing.assert_array_equal(fill(resumed, blocks[cut:]).filled()["x"], whole.filled()["x"])


@given(st.integers(1, 70))
def test_saved_bins_keep_their_length_in_a_release_that_would_choose_another(cut):
    blocks = random_blocks(70, 2)
    whole = fill(Bins(2, CAPACITY, FIRST), blocks[:cut])
    resumed = Bins(2, CAPACITY, 8 * FIRST)
    resumed.load(whole.save())
    found, expected = (fill(bins, blocks[cut:]).filled()["x"] for bins in (resumed, whole))
    np.testing.assert_array_equal(found, expected)
