import numpy as np
import pytest

from benchmarks import rivals
from rope_engine import simulate


@pytest.mark.parametrize("rival", [rivals.pca_h, rivals.pca_t, rivals.numpy_windowed_search])
def test_a_rival_follows_a_simple_movement_with_missing_values(rival):
    t, x, truth = simulate.movement(variability=0.02)
    x[::50, 1] = np.nan
    turn = np.exp(1j * (rival(t, x, 2.0) - truth))[t > 4.1]
    assert np.abs(np.angle(turn / turn.mean())).mean() < 0.15
