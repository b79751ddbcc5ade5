import numpy as np
import pytest

from fastmh.kernels.numbering import Numbering, order_of


@pytest.mark.parametrize("most", [4, 1024, 1 << 20])
@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.uint64])
def test_keys_are_numbered_as_a_dict_would(most, dtype):
    rng, limits = np.random.default_rng(1), np.iinfo(dtype)
    keys = rng.choice(rng.integers(limits.min, limits.max, 80_000, dtype, endpoint=True), 200_000)
    numbering, known = Numbering(most), {}
    found = np.concatenate([numbering.of(some) for some in np.array_split(keys, 7)])
    expected = np.array([known.setdefault(key, len(known)) for key in keys.tolist()])
    assert np.array_equal(found, np.where(expected < most, expected, -1))
    assert numbering.keys.astype(dtype).tolist() == list(known)[:most]


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.int64])
def test_the_order_is_that_of_a_stable_sort(dtype):
    numbers = np.random.default_rng(1).integers(3, 65_536, 100_000).astype(dtype)
    assert np.array_equal(order_of(numbers)[0], np.argsort(numbers, kind="stable"))
