import numpy as np
import pytest

from screenmr.stats.estimates import PairEstimates
from screenmr.stats.pair_arrays import is_absent


def pairs(count, **numbers):
    return PairEstimates(n=np.arange(count), status=np.zeros(count), **numbers)


def test_a_number_that_was_not_given_is_nan_and_a_mistyped_one_is_an_error():
    assert np.isnan(pairs(3).strength).all()
    with pytest.raises(AttributeError):
        _ = pairs(3).strenght
    with pytest.raises(TypeError):
        pairs(3, strenght=np.ones(3))


def test_only_numbers_that_some_pair_has_take_memory():
    whole = PairEstimates.concatenate([pairs(2), pairs(1, beta_mr=np.ones(1))])
    whole.put(np.array([0]), pairs(1, kappa=np.ones(1)))
    np.testing.assert_array_equal([whole.beta_mr, whole.kappa], [[np.nan, np.nan, 1], [1, np.nan, np.nan]])
    assert is_absent(whole.take(np.array([2, 0])).strength)
