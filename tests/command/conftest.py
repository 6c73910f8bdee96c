import numpy as np
import pytest
from helpers import bump


@pytest.fixture
def pair(tmp_path):
    """Two small pictures on disk."""
    for name, centre in (("a", 0.4), ("b", 0.6)):
        np.save(tmp_path / f"{name}.npy", bump((25, 25), centre, 0.3))
    return tmp_path / "a.npy", tmp_path / "b.npy"
