import numpy as np
import pytest

from screenmr.simulation.polygenic import Polygenic
from screenmr.simulation.populations import assorted

N = 60_000


def test_the_people_have_the_stated_moments():
    model, rng = Polygenic(n=N, k=6, explained=0.3, block=3, ld=0.7, siblings=2), np.random.default_rng(1)
    people = model.draw(rng)
    np.testing.assert_allclose(np.cov(people.standardised.T), model.correlation, atol=0.03)
    assert (people.exposure.var(), people.rest.var()) == pytest.approx((1, 0.7), abs=0.03)
    assert np.corrcoef(people.exposure.reshape(-1, 2).T)[0, 1] == pytest.approx(0.5, abs=0.02)
    direct = rng.normal(0, 0.2, (2, 6))
    y, slope = model.outcomes(
        rng, people, effect=np.array([0, 0.5]), confounding=np.array([0.3, -0.2]), direct=direct
    )
    np.testing.assert_allclose(np.polyfit(people.exposure, y, 1)[0], slope, atol=0.025)


def test_mating_correlates_the_halves_of_a_score():
    """At equilibrium the correlation is about half the mates' times the share explained."""
    genotypes, _ = assorted(np.random.default_rng(1), N, 20, spouses=0.4, explained=0.3)
    halves = genotypes.reshape(N, 2, 10).sum(axis=2)
    assert np.corrcoef(halves.T)[0, 1] == pytest.approx(0.06, abs=0.02)
