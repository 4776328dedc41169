import numpy as np
import pytest

from catchmond.inference.places.sampling import systematic_sample


def test_few_rows_are_all_taken_but_for_the_empty_ones():
    rows, chances = systematic_sample(np.array([2.0, 0, 5, 1]), 3)
    assert (rows.tolist(), chances.tolist()) == ([0, 2, 3], [1, 1, 1])


@pytest.mark.parametrize("seed", range(5))
def test_a_sample_holds_the_large_rows_and_keeps_the_sum_of_every_stretch(seed):
    sizes = np.random.default_rng(seed).pareto(1.0, 20_000)
    rows, chances = systematic_sample(sizes, 500)
    assert 450 <= len(rows) <= 501
    assert set(np.argsort(sizes)[-20:]) <= set(rows)
    estimated = np.bincount(rows // 5000, sizes[rows] / chances)
    assert estimated == pytest.approx(sizes.reshape(4, -1).sum(axis=1), rel=0.03)
