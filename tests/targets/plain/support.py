import numpy as np
import odesmith
from numpy.testing import assert_allclose

from ...support import model


def plain(equations, initial, span=(0, 1), **keys):
    """The plain module of a small model."""
    return odesmith.build(model(equations, initial, span, **keys), target="plain")


def both(equations, initial, span=(0, 1), **keys):
    """Its plain module, and its full one."""
    described = model(equations, initial, span, **keys)
    return odesmith.build(described, target="plain"), odesmith.build(described)


def assert_within(found, exact, share=1e-6):
    assert_allclose(found, exact, rtol=0, atol=share * np.abs(exact).max())
