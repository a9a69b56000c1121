"""TNF records from their fields' names, for tests and the benchmark. No real one has Doppler."""

import numpy as np

from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.time import Epoch
from mpo_od.tracking.visibility import light_time_s

_SIGNAL = {
    "scft_id": (39, "u1"), "year": (44, "u2"), "doy": (46, "u2"), "sec": (48, "f8"),
    "ul_band": (63, "u1"), "transmit_time_tag_delay": (70, "f8"), "ul_zheight_corr": (78, "f4"),
    "dl_dss_id": (82, "u1"), "ul_band_dl": (87, "u1"), "carr_lock_stat": (97, "u1"),
    "fts_vld_flag": (96, "u1"), "scft_transpd_lock": (116, "u1"),
    "rcv_time_tag_delay": (100, "f8"), "dl_zheight_corr": (108, "f4"), "vld_ul_stn": (112, "u1"),
    "vld_dop_mode": (113, "u1"), "vld_scft_coh": (114, "u1"), "vld_dl_band": (115, "u1"),
    "scft_transpd_delay": (128, "f8"), "scft_transpd_turn_num": (136, "u4"),
    "scft_transpd_turn_den": (140, "u4"),
}  # fmt: skip
_COUNTED = _SIGNAL | {"num_obs": (188, "u2"), "obs_cnt_time": (190, "f4")}
_RANGE = _SIGNAL | {"ul_stn_cal": (164, "f8"), "dl_stn_cal": (172, "f8"), "meas_rng": (180, "f8")}
LAYOUTS = {
    7: (350, _RANGE | {
        "rng_obs": (188, "f8"), "exc_scalar_num": (254, "u4"), "exc_scalar_den": (258, "u4"),
        "rng_modulo": (270, "u4"), "rng_type": (290, "u1"), "rng_vld_flag": (338, "u1"),
    }),
    9: (144, {
        "year": (48, "u2"), "doy": (50, "u2"), "sec": (52, "f8"), "ul_dss_id": (66, "u1"),
        "ul_band": (67, "u1"), "transmit_time_tag_delay": (76, "f8"), "ramp_freq": (118, "f8"),
        "ramp_rate": (126, "f8"), "ramp_type": (134, "u1"), "fts_vld_flag": (74, "u1"),
    }),
    14: (368, _RANGE | {
        "exc_scalar_num": (298, "u4"), "exc_scalar_den": (302, "u4"), "rng_modulo": (314, "u4"),
        "rng_type": (318, "u1"), "rng_vld_flag": (358, "u1"),
    }),
    16: (220, _COUNTED | {"rcv_carr_obs": (194, "f8")}),
    17: (236, _COUNTED | {
        "total_cnt_phs_st_year": (194, "u2"), "total_cnt_phs_st_doy": (196, "u2"),
        "total_cnt_phs_st_sec": (198, "f8"), "total_cnt_phs_obs_hi": (206, "u4"),
        "total_cnt_phs_obs_lo": (210, "u4"), "total_cnt_phs_obs_frac": (214, "u4"),
    }),
}  # fmt: skip
USUAL = {
    "scft_id": 236, "ul_band": 2, "ul_band_dl": 2, "vld_dl_band": 2, "dl_dss_id": 25,
    "vld_ul_stn": 25, "ul_dss_id": 25, "vld_dop_mode": 2, "vld_scft_coh": 1, "carr_lock_stat": 4,
    "transmit_time_tag_delay": -1, "rcv_time_tag_delay": -1, "scft_transpd_delay": -1,
    "ul_zheight_corr": -99, "dl_zheight_corr": -99, "num_obs": 1, "rng_vld_flag": 1, "ramp_type": 1,
    "fts_vld_flag": 1,
}  # fmt: skip


def records(kind, dates, **values):
    """`dates` are UTC as datetime64."""
    size, fields = LAYOUTS[kind]
    assert values.keys() <= fields.keys()
    fields = fields | {"label": (0, "S12"), "length": (12, "u8"), "type": (31, "u1")}
    offsets, kinds = zip(*fields.values(), strict=True)
    layout = {
        "names": list(fields),
        "formats": [f">{one}" for one in kinds],
        "offsets": offsets,
        "itemsize": size,
    }
    table = np.zeros(len(dates), np.dtype(layout))
    days, years = dates.astype("datetime64[D]"), dates.astype("datetime64[Y]")
    when = {
        "year": years.astype(int) + 1970,
        "doy": (days - years).astype(int) + 1,
        "sec": (dates - days) / np.timedelta64(1, "s"),
    }
    for name, value in (
        USUAL | when | {"label": b"NJPL2I00C125", "length": size - 20, "type": kind} | values
    ).items():
        if name in fields:
            table[name] = value
    return table.tobytes()


def twin_of(odf, phases=False):
    """The two- and three-way X-band data and the ramps of an ODF's records, as a TNF."""
    data, ramps = odf.orbit_data[odf.orbit_data["invalid"] == 0], odf.ramps

    def dates(seconds, billionths):
        return odf.origin + (seconds * 10**9 + billionths)

    def shared(own):
        return {
            "dl_dss_id": own["receiver"],
            "vld_ul_stn": own["sender"],
            "vld_dop_mode": 2 + (own["sender"] != own["receiver"]),
            "transmit_time_tag_delay": own["send_delay_ns"] / 1e9,
            "rcv_time_tag_delay": own["receive_delay_ns"] / 1e9,
            "scft_transpd_turn_num": 880,
            "scft_transpd_turn_den": 749,
        }

    starts, ends = (dates(ramps[edge], ramps[f"{edge}_ns"]) for edge in ("start", "end"))
    closing = np.append((starts[1:] != ends[:-1]) | (np.diff(ramps["station"]) != 0), True)
    hz = 10**9 * ramps["ghz"] + ramps["hz"] + ramps["hz_billionths"] / 1e9
    content = records(
        9,
        starts,
        ul_dss_id=ramps["station"],
        ramp_freq=hz,
        ramp_rate=ramps["rate"] + ramps["rate_billionths"] / 1e9,
    )
    content += records(9, ends[closing], ul_dss_id=ramps["station"][closing], ramp_type=4)

    own = data[np.isin(data["type"], (12, 13))]
    middles, counts_s = dates(own["seconds"], own["milliseconds"] * 10**6), own["item_21"] / 100
    received_hz = own["reference_mhz"] / 1000 * 880 / 749 - (own["whole"] + own["billionths"] / 1e9)
    if not phases:
        content += records(
            16, middles, obs_cnt_time=counts_s, rcv_carr_obs=-received_hz, **shared(own)
        )
    for end in (0, 1) if phases else ():  # each count from a start of its own
        cycles, half = end * received_hz * counts_s, (counts_s * 5e8).astype("timedelta64[ns]")
        first = np.frombuffer(
            records(17, middles - half),
            np.dtype(
                {
                    "names": ["y", "d", "s"],
                    "formats": [">u2", ">u2", ">f8"],
                    "offsets": [44, 46, 48],
                    "itemsize": 236,
                }
            ),
        )
        content += records(
            17,
            middles + (2 * end - 1) * half,
            obs_cnt_time=counts_s,
            **shared(own),
            total_cnt_phs_st_year=first["y"],
            total_cnt_phs_st_doy=first["d"],
            total_cnt_phs_st_sec=first["s"],
            total_cnt_phs_obs_hi=cycles // 2**32,
            total_cnt_phs_obs_lo=cycles % 2**32,
            total_cnt_phs_obs_frac=cycles % 1 * 2**32,
        )

    own = data[data["type"] == 37]
    units = {
        "exc_scalar_num": 221,
        "exc_scalar_den": 749 * 32,
        "rng_modulo": 2 ** (own["item_15"] + 6),
    }
    when, observed = (
        dates(own["seconds"], own["milliseconds"] * 10**6),
        own["whole"] + own["billionths"] / 1e9,
    )
    if phases:  # the calibrations hold the delays of the time tags
        delays_s = (own["send_delay_ns"] + own["receive_delay_ns"]) / 1e9
        epoch = Epoch.parse(f"{when[0]} UTC") if len(when) else Epoch(0)
        offsets_s = (when - when[:1]) / np.timedelta64(1, "s")
        trips_s = 2 * light_time_s(Ephemeris(epoch, offsets_s.max(initial=60)), offsets_s)
        sent = when - (trips_s * 1e9).astype("timedelta64[ns]")
        latest = [
            np.flatnonzero((ramps["station"] == sender) & (starts <= date))[-1]
            for sender, date in zip(own["sender"], sent, strict=True)
        ]
        rates = (ramps["rate"] + ramps["rate_billionths"] / 1e9)[latest]
        uplink_hz = hz[latest] + rates * ((sent - starts[latest]) / np.timedelta64(1, "s"))
        return content + records(
            14,
            when,
            meas_rng=observed + 300,
            ul_stn_cal=100,
            dl_stn_cal=200 + delays_s * uplink_hz * 221 / (749 * 2),
            **units,
            **shared(own),
        )
    return content + records(7, when, rng_obs=observed, **units, **shared(own))
