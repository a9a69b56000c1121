"""ISA's errors and geometry against closed forms, and a closed loop with all of them."""

from functools import partial

import numpy as np
import pytest
from scipy.signal import welch
from scipy.spatial.transform import Rotation

import mpo_od
from mpo_od.simulation.coloured import coloured_noise
from mpo_od.spacecraft import isa_errors
from mpo_od.spacecraft.geometry import Antenna, Sensors, turning_accelerations

from support import arc_model, linearise, simulate_arcs

ISA = mpo_od.load_scenario("isa").changed(
    {
        "arcs.days": 14,
        "truth.degree": 6,
        "tracking.count_s": 30,
        "estimation": {"degree": 6, "start_degree": 3},
    }
)


def test_coloured_noise_has_its_spectrum():
    spectrum, rng = np.array([[1e-4, 1e-7], [1e-2, 1e-9]]), np.random.default_rng(0)
    noise = coloured_noise(
        lambda shape: rng.normal(size=shape),
        (200_000, 3),
        10.0,
        partial(isa_errors.density, spectrum),
    )
    frequencies, power = welch(noise.T, 0.1, nperseg=4096)
    for frequency, level in ((3e-4, 1e-7 / 3), (1e-3, 1e-8), (3e-2, 1e-9)):
        near = np.abs(frequencies / frequency - 1) < 0.1
        assert np.sqrt(power[:, near].mean()) == pytest.approx(level, rel=0.05)


def test_a_spin_up_gives_the_centripetal_and_the_euler_acceleration():
    times, rate, gain = 10.0 * np.arange(50), 1e-3, 1e-6
    axes = Rotation.from_rotvec(np.outer(rate * times + gain * times**2 / 2, [0, 0, 1])).as_matrix()
    felt = turning_accelerations(times, axes)[2:-2] @ [2.0, 0, 5.0]
    expected = np.column_stack([-2 * (rate + gain * times) ** 2, 2 * gain + 0 * times, 0 * times])
    np.testing.assert_allclose(felt, expected[2:-2], atol=2e-10)


def test_each_sensor_reads_its_own_axis_at_its_own_place():
    sensors = Sensors(
        positions_m=((1, 0, 0), (0, 2, 0), (3, 0, 0)), axes=((1, 0, 0), (0, 1, 0), (0.28, 0, 0.96))
    )
    np.testing.assert_allclose(sensors.felt(np.diag([2.0, -1, -1])[None]), [[2, -2, 0.28 * 6]])


def test_the_schulte_vector_follows_the_dish():
    antenna = Antenna(pivot_m=(1, 0, 0), axis=(0, 0, 2), axis_offset_m=0.1, boresight_m=0.5)
    quarter_turn = Rotation.from_euler("z", [[90]], degrees=True).as_matrix()
    np.testing.assert_allclose(
        antenna.schulte_vectors(quarter_turn, np.array([[0.6, 0, 0.8]])),
        [[0.4, 1, 0.4]],
        atol=1e-12,
    )


def test_the_vertex_is_followed_with_no_knowledge_of_the_centre_of_mass():
    exact = ISA.changed(
        {"arcs": {"days": 0.25, "length_h": 6}, "truth.errors": [], "accelerometer.gaps_per_day": 0}
    )
    field, [(data, truth)] = simulate_arcs(exact)

    def misses(*ignored):
        arc = linearise(arc_model(exact.changed({"estimation.ignore": ignored}), data, field))
        return np.abs(
            arc.trajectory.positions(truth.orbit.times) - truth.orbit.positions
        ).max(), np.abs(arc.residuals).max()

    assert misses()[0] < 0.05 and misses()[1] < 3e-5
    assert misses("sensor-positions")[0] > 0.2 and misses("antenna")[1] > 3e-4


@pytest.mark.slow
def test_formal_errors_stay_true_with_the_full_error_model(tmp_path):
    summary = mpo_od.run(ISA, out=tmp_path, workers=1, report=False).summary
    assert summary["converged"] and summary["variance_factor"] == pytest.approx(1, abs=0.05)
    assert all(0.7 < ratio < 1.5 for ratio in summary["true_over_formal"].values()), summary
