from dataclasses import replace

import numpy as np
import xarray

import jaxworm as jw
from jaxworm.result import Result

MODEL = jw.Model((3, 2), mass=(1, 2))
ALL = {"beta": 1, "particles": (1, 1), "observables": "density,correlations,momentum,winding"}


def test_scanned_keys_and_the_lattice_are_named_axes():
    result = jw.solve(MODEL, scan={"U": [2, -1, 0], "mass": [(1, 2), (1, 1)]}, **ALL)
    data = result.to_xarray()
    assert data.energy.dims == data.trusted.dims == ("U", "mass")
    assert data.density_up_error.dims == ("U", "mass", "x", "y")
    assert data.correlation_up_down.dims[2:] == ("dx", "dy")
    assert data.winding_squared_up.axis.values.tolist() == ["x", "y"]
    point, found = result.points[3], data.sel(U=-1, mass="[1.0, 1.0]")
    assert (point.job.model.U, point.job.model.mass) == (-1, (1, 1))
    assert found.energy == point.energy.mean
    momenta = found.momentum_distribution_up.sel(kx=-2 * np.pi / 3, ky=-np.pi, method="nearest")
    assert momenta == point.momentum_distribution_up.mean[2, 1]


def test_lattices_of_different_sizes_and_a_point_without_numbers_leave_nan():
    result = jw.solve(MODEL, scan={"shape": [2, 4, 3]}, **ALL)
    failed = Result(result.points[2].job, {}, warnings=("It failed.",))
    data = Result(result.job, {}, points=(*result.points[:2], failed)).to_xarray()
    assert np.isnan(data.density_up).sum("x").values.tolist() == [2, 0, 4]
    assert data.sizes["kx"] == 4
    assert data.trusted.values.tolist() == [True, True, False]


def test_two_sites_are_two_axes_and_are_not_mixed_with_separations():
    assert jw.solve(MODEL, trap=1, **ALL).to_xarray().correlation_up_up.dims == (
        "x",
        "y",
        "x2",
        "y2",
    )
    scan = jw.solve(MODEL, scan={"trap": [0, 1e-9]}, **ALL).to_xarray()
    for name in ("correlation_up_down", "density_matrix_up"):
        assert scan[name].dims == ("trap", "x", "y", "x2", "y2")
        np.testing.assert_allclose(*scan[name].values, atol=1e-12)


def test_a_dataset_has_the_jobs_keys_and_can_be_saved(tmp_path):
    keys = ALL | {"seed": 2**62, "overwrite": True}
    result = jw.solve(MODEL, **keys)
    points = [replace(result, steps=2**40)] * 2
    job = result.job.replace(scan={"trap": [1, (1, 2)]})
    Result(job, {}, points=points).to_xarray().to_netcdf(tmp_path / "scan.nc")
    with xarray.open_dataset(tmp_path / "scan.nc") as data:
        assert (data.attrs["beta"], data.attrs["shape"].tolist()) == (1, [3, 2])
        assert int(data.attrs["seed"]) == 2**62
        assert data.steps.values.tolist() == [2**40] * 2
        assert data.trap.values.tolist() == ["1.0", "[1.0, 2.0]"]
