"""The files that go with tracking, known by their content: media, the Earth, and attitude."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from mpo_od.environment.earth_orientation import (
    EarthOrientation,
    OrientationSource,
    kernel_source,
    packaged_orientation,
)
from mpo_od.environment.leap_seconds import using_leap_seconds
from mpo_od.errors import InputError
from mpo_od.formats.earth import leap_seconds_of_kernel, read_blq, read_finals, read_leap_seconds
from mpo_od.formats.files import all_files, read_head
from mpo_od.formats.identify import ANCILLARY_FORMATS, RAW_IFMS, Format, format_if_any, identify
from mpo_od.formats.media.calibrations import Media
from mpo_od.formats.media.cards import read_cards
from mpo_od.formats.media.weather import read_ifms_weather, read_weather
from mpo_od.formats.spacecraft.aem import read_aem
from mpo_od.formats.spacecraft.attitude import AttitudeHistory
from mpo_od.formats.spacecraft.telemetry import read_attitude
from mpo_od.formats.spice.session import kernel_files
from mpo_od.formats.spice.text_kernels import is_binary_kernel
from mpo_od.ingest.geometry import kernel_paths
from mpo_od.ingest.settings import FileSettings
from mpo_od.ingest.tracking_files import files_of_format
from mpo_od.remarks import remark
from mpo_od.tracking.ground import EarthSettings


@dataclass
class Ancillary:
    leap_seconds: dict[str, float] = field(default_factory=dict)
    orientation: list[OrientationSource] = field(default_factory=list)
    """The last that was given comes first, as in SPICE."""
    ocean_loading: dict[str, tuple[float, ...]] = field(default_factory=dict)
    media: Media = field(default_factory=Media)
    messages: list[Path] = field(default_factory=list)
    """TDMs, which hold media as a rule. They are read with the tracking."""
    attitudes: list[AttitudeHistory] = field(default_factory=list)
    used: dict[str, list[str]] = field(default_factory=dict)
    """The files' names, by their format."""

    @classmethod
    def read(cls, files: FileSettings) -> Self:
        found, paths = cls(), list(_ancillary_paths(files))
        kernels = kernel_files(list(map(Path, kernel_paths(files))))
        for kind, path in paths:
            if kind == "leap seconds":
                found.leap_seconds |= read_leap_seconds(path)
        for path in kernels:
            head = read_head(path, 8)
            if head.startswith(b"DAF/PCK") and (source := _kernel_orientation(path)):
                found.orientation.insert(0, source)
                found.used.setdefault("Earth orientation", []).append(path.name)
            elif not is_binary_kernel(head) and (table := leap_seconds_of_kernel(path)):
                found.leap_seconds = table | found.leap_seconds
                found.used.setdefault("leap seconds", []).append(path.name)
        with using_leap_seconds(found.leap_seconds):
            for kind, path in paths:
                found._add(kind, path)
        # Files overlap in time, and the same card must not be added twice.
        cards = {replace(card, place=""): card for card in found.media.cards}
        found.media.cards = list(cards.values())
        return found

    def earth(self, settings: EarthSettings) -> EarthOrientation:
        return replace(packaged_orientation(settings.orientation), own=tuple(self.orientation))

    def _add(self, kind: Format, path: Path) -> None:
        if kind == "raw IFMS":
            return remark(f"{path}: not used: {RAW_IFMS}")
        self.used.setdefault(kind, []).append(path.name)
        if kind == "TDM":
            self.messages.append(path)
        elif kind == "Earth orientation":
            self.orientation.insert(0, read_finals(path))
        elif kind == "ocean loading":
            self.ocean_loading |= read_blq(path)
        elif kind == "media cards":
            self.media.cards += read_cards(path)
        elif kind == "weather":
            self.media.samples += read_weather(path)
        elif kind == "IFMS weather":
            self.media.samples += read_ifms_weather(path)
        elif kind == "AEM":
            self.attitudes.append(read_aem(path))
        elif kind == "CSV":
            self.attitudes.append(read_attitude(path))


def _kernel_orientation(path: Path) -> OrientationSource | None:
    try:
        return kernel_source(path.name, path)
    except (ValueError, TypeError, IndexError, struct.error) as error:
        raise InputError(f"{path}: this PCK cannot be read ({error}); is it cut short?") from None


def _ancillary_paths(files: FileSettings) -> Iterator[tuple[Format, Path]]:
    """They may also stand among the tracking, the readings or the kernels."""
    formats: tuple[Format, ...] = (*ANCILLARY_FORMATS, "CSV", "TDM", "raw IFMS")
    own = files_of_format(files.ancillary, formats, "ancillary data")
    for path in own:
        if (kind := identify(path)) not in formats:
            raise InputError(
                f"{path}: files.ancillary takes {', '.join(ANCILLARY_FORMATS)}, kernels, a TDM and "
                f"attitude as CSV, not {kind}"
            )
        yield kind, path
    others = all_files((*files.tracking, *files.readings, *files.kernels))
    for path in dict.fromkeys(path for path in others if path not in own):
        if (found := format_if_any(path)) in ANCILLARY_FORMATS:
            assert found is not None
            yield found, path
