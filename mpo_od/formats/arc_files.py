"""One arc's data, and its simulated truth, as HDF5."""

from pathlib import Path

import h5py
import numpy as np

from mpo_od.dynamics.propagator import Pulse
from mpo_od.environment.stations import Station
from mpo_od.estimation.arc_data import ArcData
from mpo_od.formats import hdf5
from mpo_od.formats.hdf5 import ARC_SECONDS, put
from mpo_od.simulation.instruments import ArcTruth
from mpo_od.spacecraft.accelerometer import AccelerometerRecord
from mpo_od.spacecraft.attitude import RecordedAttitude
from mpo_od.tracking.doppler import DopplerSeries

STATION_SECONDS = "s of the station's TT from the calendar date of the arc's epoch"


def write_arc_data(path: Path, data: ArcData) -> None:
    with hdf5.creating(path, "arc data") as file:
        hdf5.put_span(file, data.span)
        put(file, "first_state", data.first_state, "m and m/s, Mercury-centred, ICRF axes")
        pulses = np.reshape(
            [(pulse.time_s, *pulse.delta_v_m_s) for pulse in data.desaturations], (-1, 4)
        )
        put(file, "desaturations", pulses, f"{ARC_SECONDS}; m/s in ICRF axes")
        put(file, "attitude_times", data.attitude.times, ARC_SECONDS)
        put(file, "attitude", data.attitude.quaternions, "quaternion, body to ICRF, scalar last")
        put(file, "accelerometer_edges", data.accelerometer.edges, ARC_SECONDS)
        put(file, "accelerometer", data.accelerometer.readings_m_s2, "m/s², body axes")
        file["accelerometer"].attrs["noise_m2_s3"] = data.accelerometer.noise_m2_s3
        doppler = file.create_group("doppler")
        for number, series in enumerate(data.doppler):
            columns = [series.end_times, series.counts_s, series.range_rates_m_s, series.sigmas_m_s]
            units = f"rows: end in {STATION_SECONDS}; count in s; range rate and sigma in m/s"
            put(doppler, str(number), np.array(columns), units)
            doppler[str(number)].attrs.update(
                station=series.station.name, itrf_m=series.station.itrf_m
            )


def read_arc_data(path: Path) -> ArcData:
    with hdf5.opening(path, "arc data") as file:
        readings = file["accelerometer"]
        return ArcData(
            hdf5.get_span(file),
            file["first_state"][()],
            tuple(_series(file["doppler"][str(number)]) for number in range(len(file["doppler"]))),
            tuple(Pulse(float(row[0]), row[1:]) for row in file["desaturations"][()]),
            RecordedAttitude(file["attitude_times"][()], file["attitude"][()]),
            AccelerometerRecord(
                file["accelerometer_edges"][()], readings[()], float(readings.attrs["noise_m2_s3"])
            ),
        )


def write_arc_truth(path: Path, truth: ArcTruth) -> None:
    with hdf5.creating(path, "arc truth") as file:
        hdf5.put_span(file, truth.span)
        hdf5.put_orbit(file, truth.orbit)
        put(file, "bias", truth.bias_m_s2, "m/s², body axes")


def read_arc_truth(path: Path) -> ArcTruth:
    with hdf5.opening(path, "arc truth") as file:
        return ArcTruth(hdf5.get_span(file), hdf5.get_orbit(file), file["bias"][()])


def _series(table: h5py.Dataset) -> DopplerSeries:
    x, y, z = table.attrs["itrf_m"].tolist()
    return DopplerSeries(Station(str(table.attrs["station"]), (x, y, z)), *table[()])
