"""Each panel shows the numbers of its result, in the right places."""

from dataclasses import replace

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.cli import main
from jaxworm.results.plots.chains import segments

RING = jw.Model((6,), mass=(1.5, 0.5), U=-1)
SAMPLING = {"seed": 1, "chains": 2, "cores": 1, "progress": False}
ARRAYS = ["density", "correlations", "momentum"]


def panels(figure):
    """By title, or else by the label of the y axis."""
    drawn = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in drawn)
    return {axes.get_title() or axes.get_ylabel(): axes for axes in drawn}


def heading(figure):
    return " ".join(text.get_text() for text in figure.subfigs[0].texts)


def line(axes, label):
    (found,) = (each for each in axes.lines if each.get_label().startswith(label))
    return found.get_xydata().T


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("plots") / "run.h5" for _ in range(2)]
    for seed, path in enumerate(paths):
        keys = SAMPLING | {"seed": seed, "output": path, "observables": ["density"]}
        jw.run(RING, beta=4, particles=(2, 1), steps=400_000, **keys)
    return paths


def test_a_run_shows_its_worldlines_and_its_running_mean(saved):
    result = jw.load(saved[0])
    drawn = panels(result.plot())
    assert list(drawn) == ["Worldlines of one chain", "Running mean", "Density"]
    for lines, number in zip(drawn["Worldlines of one chain"].collections, (2, 1), strict=True):
        duration = sum(np.ptp(segment[:, 1]) for segment in lines.get_segments())
        assert abs(duration / 4 - number) < 1  # a worm may be open
    steps, energy = line(drawn["Running mean"], "all chains")
    assert steps[-1] == result.steps
    assert abs(energy[-1] - result.energy.mean) < 4 * result.energy.error < 0.3


def test_a_hop_through_the_edge_is_drawn_at_both_edges():
    occupied = np.array([[0, 0, 0, 1], [1, 0, 0, 0]], bool)
    stays = [[[0, 1], [0, 2]], [[3, 0], [3, 1]]]
    assert segments(occupied, True).tolist() == [*stays, [[3, 1], [4, 1]], [[-1, 1], [0, 1]]]
    assert segments(occupied, False).tolist() == [*stays, [[3, 1], [0, 1]]]


def test_a_merged_result_keeps_its_profiles(saved):
    merged = jw.merge(saved)
    _, density = line(panels(merged.plot())["Density"], "↓")
    assert np.array_equal(density, merged.density_down.mean)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_the_command_writes_the_picture(saved, tmp_path, suffix, start):
    with pytest.raises(SystemExit) as stop:
        main(["plot", str(saved[0]), "--output", str(tmp_path / f"a.{suffix}")])
    assert stop.value.code == 0
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize("length", [5, 6])
def test_momenta_are_in_their_places(length):
    result = jw.solve(jw.Model((length,), mass=1), beta=2, particles=(1,), observables=ARRAYS)
    k, n = line(panels(result.plot())["Momentum distribution"], "↑")
    boltzmann = np.exp(2 * np.cos(k))
    assert np.all(np.diff(k) > 0)
    assert n == pytest.approx(boltzmann / boltzmann.sum())


@pytest.mark.parametrize("shape", [(5,), (4, 3), (4, 3, 2)])
@pytest.mark.parametrize("uniform", [True, False])
def test_maps_have_x_across_and_y_up(shape, uniform):
    well, potential = (3, 0, 1)[: len(shape)], np.zeros(shape)
    potential[well] = -5
    model = jw.Model(shape, mass=1, potential=None if uniform else potential)
    drawn = panels(jw.solve(model, beta=2, particles=(1,), observables=ARRAYS).plot())
    assert len(drawn) == 5
    wanted = "Momentum" if uniform else "Density ↑" if shape[1:] else "Density correlation"
    (axes,) = (axes for title, axes in drawn.items() if title.startswith(wanted))
    if uniform and len(shape) == 1:
        k, n = line(axes, "↑")
        assert k[n.argmax()] == 0
        return
    (mesh,) = axes.collections
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2) / 2
    peak = (0, 0) if uniform else (3, 0) if shape[1:] else (3, 3)
    assert tuple(centres[mesh.get_array().argmax()]) == pytest.approx(peak)


def test_worldlines_in_two_dimensions_are_seen_from_the_side():
    model = jw.Model((6, 3), mass=(1, 1))
    result = jw.run(model, beta=2, particles=(1, 1), steps=10_000, **SAMPLING)
    (image,) = panels(result.plot())["Worldlines of one chain, seen along y"].images
    inked = (image.get_array() < 1).any(axis=-1)
    assert np.array_equal(inked, result.arrays["worldlines"].any(axis=0))


def test_a_scan_has_a_curve_for_each_other_value_and_marks_warnings():
    scan = jw.solve(RING, particles=(1, 1), scan={"mbar": [0, 0.5], "U": [1, -1, 0]})
    points = [*scan.points[:-1], replace(scan.points[-1], warnings=("Too $hort$_.",))]
    figure = replace(scan, points=points).plot()
    axes, *_ = panels(figure).values()
    assert [curve.get_label() for curve in axes.containers] == ["mbar = 0", "mbar = 0.5"]
    U, energy = axes.containers[1].lines[0].get_xydata().T
    assert U.tolist() == [-1, 0, 1]
    assert energy.tolist() == [points[i].ground_energy.mean for i in (4, 5, 3)]
    assert line(axes, "not trusted").ravel() == pytest.approx([0, 0], abs=1e-9)
    assert "Not trusted: mbar = 0.5, U = 0.0: Too $hort$_." in heading(figure)


def test_a_scan_over_lists_names_them():
    scan = jw.solve(RING, scan={"particles": [[1, 1], [2, 1]]})
    axes, *_ = panels(scan.plot()).values()
    assert [text.get_text() for text in axes.get_xticklabels()] == ["1,1", "2,1"]


def test_a_scan_says_how_many_profiles_it_leaves_out():
    keys = {"beta": 1, "particles": (1, 1), "observables": ["density"]}
    scan = jw.solve(RING, scan={"U": list(range(14))}, **keys)
    assert "2 more profiles" in heading(scan.plot())


def test_the_line_in_epsilon_ends_at_the_result():
    keys = {"beta": 2, "particles": (1, 1), "epsilon": [0.2, 0.1, 0.05], "steps": 900_000}
    result = jw.run(RING, **keys, **SAMPLING)
    epsilon, energy = line(panels(result.plot())["Time-step limit"], "fit")
    assert (epsilon[0], energy[0]) == pytest.approx((0, result.energy.mean))


def test_the_ladder_and_its_ratios():
    keys = {"particles": (1, 1), "beta": 8, "method": "ratio", "steps": 3_500_000}
    result = jw.ground_state(RING, **keys, **SAMPLING)
    ladder, ratios, _ = panels(result.plot()).values()
    assert ladder.containers[1].lines[0].get_ydata()[-1] == pytest.approx(result.free_energy.mean)
    curves = [each for each in ratios.lines if len(each.get_xdata()) > 5]
    for points, curve in zip(ratios.containers, curves, strict=True):
        mu, ratio = points.lines[0].get_xydata().T
        assert ratio == pytest.approx(np.interp(mu, *curve.get_xydata().T), abs=0.05)


def test_the_fit_in_beta_has_the_chi_squared_of_its_table():
    keys = {"particles": (1, 1), "method": "fit", "betas": [1, 2, 4, 8], "steps": 1_200_000}
    result = jw.ground_state(RING, **keys, **SAMPLING)
    (axes,) = panels(result.plot()).values()
    pulls = [
        (np.interp(row["beta"], *line(axes, "fit")) - row["energy"].mean) / row["energy"].error
        for row in result.tables["temperatures"]
    ]
    assert np.sum(np.square(pulls)) == pytest.approx(
        result.tables["fit"][0]["chi_squared"], abs=0.1
    )


def test_a_result_without_pictures_lists_its_numbers_or_says_that_it_has_none():
    exact = jw.solve(RING, particles=(1, 1))
    (table,) = exact.plot().axes[0].tables
    assert table[0, 1].get_text().get_text() == str(exact.ground_energy)
    assert "Not trusted" not in heading(exact.plot())
    empty = replace(exact, observables={}, interrupted=True).plot()
    assert "Interrupted" in heading(empty)
    assert "Not trusted: No estimate yet." in heading(empty)
    assert empty._repr_png_().startswith(b"\x89PNG")
