import numpy as np
import pytest

from screenmr.stats.inference.roots import crossing


def test_each_root_is_found_from_either_side_in_few_steps():
    roots, calls = np.array([0.3, -2.0, 40.0, 1e-3]), []

    def f(x, root):
        calls.append(len(x))
        return 1 - (x / root) ** 4

    np.testing.assert_allclose(crossing(f, np.zeros(4), 5 * roots, roots), roots, rtol=1e-12)
    assert len(calls) < 16


def test_a_jump_is_located_and_an_end_that_is_not_negative_is_returned():
    found = crossing(
        lambda x, edge: np.where(x < edge, 1.0, -1.0), np.zeros(2), np.ones(2), np.array([0.3, 2])
    )
    assert found == pytest.approx([0.3, 1], rel=1e-11)
