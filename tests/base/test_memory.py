from jaxworm.base import memory


def test_sizes():
    sizes = [memory.size_text(size) for size in (12, 1023, 3 * 2**29, 2**4000)]
    assert sizes == ["12 bytes", "0.999 KiB", "1.5 GiB", "more than 1000 PiB"]
