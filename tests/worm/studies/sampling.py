"""Seeded runs, and their comparison with exact values."""

import numpy as np
from scipy.stats import norm

import jaxworm as jw

MASS = (1.5, 0.5)
SEEDED = {"seed": 1, "chains": 2, "cores": 1, "progress": False}


def sample(model, steps, **keys):
    return jw.run(model, steps=int(steps), **SEEDED | keys)


def cool(model, steps, **keys):
    return jw.ground_state(model, steps=int(steps), **SEEDED | keys)


def z_bound(entries):
    """As unlikely for the worst of so many entries as 4σ is for one."""
    return norm.isf(norm.sf(4) / entries)


def assert_close(estimate, exact, error, name=""):
    """Within 4σ, allowing for the number of entries, at errors of at most ``error``."""
    assert np.shape(estimate.mean) == np.shape(exact), name
    z = np.abs(estimate.mean - exact) / (estimate.error + 1e-9)
    report = f"{name} = {estimate}, exactly {exact}: z = {np.max(z):.1f}"
    assert np.max(z) < z_bound(np.size(exact)), report
    assert np.max(estimate.error) <= error, report


def assert_exact(result, exact, error, **errors):
    """All that the exact solver gives. ``errors`` bounds the names that begin with its keys."""
    assert result.trusted, result.warnings
    for name, value in exact.observables.items():
        bound = next((x for start, x in errors.items() if name.startswith(start)), error)
        assert_close(result.observables[name], value.mean, bound, name)
