"""The keyword tables of the Tracking Data Message (CCSDS 503.0-B-2, tables 3-3 and 3-5)."""


def _numbered(*stems: str) -> tuple[str, ...]:
    return tuple(f"{stem}_{number}" for stem in stems for number in "12345")


DESCRIPTIVE = (
    *("TRACK_ID", "DATA_TYPES", "START_TIME", "STOP_TIME", "MODE", "PATH", "TIMETAG_REF"),
    *("TRANSMIT_BAND", "RECEIVE_BAND", "CORRECTIONS_APPLIED"),
    *_numbered("PARTICIPANT", "EPHEMERIS_NAME"),
)
"""They change no value where they are not read."""

METADATA = (
    *DESCRIPTIVE,
    *("TIME_SYSTEM", "PATH_1", "PATH_2", "TURNAROUND_NUMERATOR", "TURNAROUND_DENOMINATOR"),
    *("INTEGRATION_INTERVAL", "INTEGRATION_REF", "FREQ_OFFSET", "DATA_QUALITY"),
    *("RANGE_MODE", "RANGE_MODULUS", "RANGE_UNITS", "ANGLE_TYPE", "REFERENCE_FRAME"),
    *("INTERPOLATION", "INTERPOLATION_DEGREE"),
    *("DOPPLER_COUNT_BIAS", "DOPPLER_COUNT_SCALE", "DOPPLER_COUNT_ROLLOVER"),
    *_numbered("TRANSMIT_DELAY", "RECEIVE_DELAY"),
    *(
        f"CORRECTION_{name}"
        for name in (
            *("ANGLE_1", "ANGLE_2", "DOPPLER", "MAG", "RANGE", "RCS", "RECEIVE", "TRANSMIT"),
            *("ABERRATION_YEARLY", "ABERRATION_DIURNAL"),
        )
    ),
)

DATA = (
    *("ANGLE_1", "ANGLE_2", "CARRIER_POWER", "CLOCK_BIAS", "CLOCK_DRIFT", "DOPPLER_COUNT"),
    *("DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED", "DOR", "MAG", "PC_N0", "PR_N0", "PRESSURE"),
    *("RANGE", "RCS", "RECEIVE_FREQ", "RHUMIDITY", "STEC", "TEMPERATURE", "TROPO_DRY"),
    *("TROPO_WET", "VLBI_DELAY"),
    *_numbered("RECEIVE_FREQ", "RECEIVE_PHASE_CT"),
    *_numbered("TRANSMIT_FREQ", "TRANSMIT_FREQ_RATE", "TRANSMIT_PHASE_CT"),
)
