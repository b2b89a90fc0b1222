import numpy as np
import pytest

from screenmr.store import DamagedError, Store
from screenmr.trait_store import load_present, load_values, put_values


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path).create()


@pytest.mark.parametrize("array", [np.arange(12.0).reshape(3, 4).T, np.empty((5, 0)), np.int8([1, -1])])
def test_an_array_comes_back(store, array):
    name = store.put_array(array)
    for found in (store.array(name), np.load(store.path(name))):
        assert (found.dtype, found.shape, found.tolist()) == (array.dtype, array.shape, array.tolist())


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-1], lambda b: b[:-8] + bytes(8), lambda b: b"", lambda b: b + b" "]
)
def test_damage_is_noticed_and_writing_again_mends_it(store, damage):
    array, text = store.put_array(np.arange(9.0)), store.put(["some", "samples"])
    for name in (array, text):
        store.path(name).write_bytes(damage(store.path(name).read_bytes()))
    with pytest.raises(DamagedError):
        store.array(array)
    with pytest.raises(DamagedError):
        store.get(text, list)
    assert Store(store.work).put_array(np.arange(9.0)) == array
    assert store.array(array)[-1] == 8


def test_a_disease_is_stored_sparsely(store):
    values = np.zeros(100_000)
    values[::500], values[1::10] = 1, np.nan
    stored = put_values(store, values, binary=True)
    np.testing.assert_array_equal(load_values(store, stored), values)
    assert sum(path.stat().st_size for path in store.folder.iterdir()) < len(values) / 4


@pytest.mark.parametrize("share", [0, 0.1, 0.9])
def test_a_trait_takes_bytes_for_those_who_have_it(tmp_path, share):
    store, rng = Store(tmp_path).create(), np.random.default_rng(1)
    values = np.where(rng.random(10_001) < share, rng.normal(size=10_001), np.nan)
    stored = put_values(store, values, binary=False)
    np.testing.assert_array_equal(load_values(store, stored), values)
    np.testing.assert_array_equal(load_present(store, stored), ~np.isnan(values))
    assert sum(path.stat().st_size for path in store.folder.iterdir()) < values.nbytes * (share + 0.15)
