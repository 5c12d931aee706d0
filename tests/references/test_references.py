import numpy as np
import nuts
import pytest


@pytest.mark.parametrize("build", nuts.COMPARED, ids=lambda build: build.__name__)
def test_a_reference_was_sampled_from_todays_model(build):
    np.testing.assert_allclose(nuts.log_densities(build()), nuts.read(build)["log densities"], rtol=1e-7)
