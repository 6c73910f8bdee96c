import numpy as np
import pytest

from fem_transport._errors import command_line
from fem_transport._io.inputs import InputOptions, prepare


@pytest.fixture(scope="session")
def prepared():
    """`prepare`, with the options as keywords and the messages of the command."""

    def call(
        *sources, periodic=False, boundary="slip", allow_negative=False, check_size=None, **options
    ):
        with command_line():
            return prepare(
                sources,
                InputOptions(**options),
                boundary="periodic" if periodic else boundary,
                allow_negative=allow_negative,
                check_size=check_size or (lambda domain, channels: None),
            )

    return call


@pytest.fixture
def noise():
    """Random values over the whole range of an unsigned type."""
    generator = np.random.default_rng(0)
    return lambda *shape, dtype=np.uint8: generator.integers(
        0, np.iinfo(dtype).max, shape, dtype, endpoint=True
    )
