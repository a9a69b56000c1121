"""The spacecraft's plates and telemetry."""
