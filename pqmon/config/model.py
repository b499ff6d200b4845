"""The whole config file."""

from typing import Annotated, Any

from pydantic import Field

from pqmon.config.alert import AlertSettings
from pqmon.config.analysis import (
    EventSettings,
    FlickerSettings,
    SegmentSettings,
    TrackerSettings,
    WaveformSettings,
    WindowSettings,
)
from pqmon.config.base import Section
from pqmon.config.grid import Channel, Grid, Role
from pqmon.config.methods import FourierSettings, NotchSettings, ObserverSettings
from pqmon.config.modbus import ModbusSettings
from pqmon.config.mqtt import MqttSettings
from pqmon.config.outputs import PublishSettings, StoreSettings
from pqmon.config.report import ReportSettings
from pqmon.config.service import AcquisitionSettings, LogSettings
from pqmon.config.simulator import SimulatorSettings
from pqmon.config.sources import SourceSettings
from pqmon.config.web import WebSettings
from pqmon.errors import InputError


class Config(Section):
    site: Annotated[str, Field(min_length=1, max_length=200)] = "pqmon"
    grid: Grid = Field(default_factory=Grid)
    source: SourceSettings = Field(default_factory=SimulatorSettings)
    channels: dict[Role, Channel] = Field(default_factory=dict)
    acquisition: AcquisitionSettings = Field(default_factory=AcquisitionSettings)
    log: LogSettings = Field(default_factory=LogSettings)

    tracker: TrackerSettings = Field(default_factory=TrackerSettings)
    segment: SegmentSettings = Field(default_factory=SegmentSettings)
    window: WindowSettings = Field(default_factory=WindowSettings)
    flicker: FlickerSettings = Field(default_factory=FlickerSettings)
    waveform: WaveformSettings = Field(default_factory=WaveformSettings)
    observer: ObserverSettings = Field(default_factory=ObserverSettings)
    fourier: FourierSettings = Field(default_factory=FourierSettings)
    notch: NotchSettings = Field(default_factory=NotchSettings)
    events: EventSettings = Field(default_factory=EventSettings)

    publish: PublishSettings = Field(default_factory=PublishSettings)
    store: StoreSettings = Field(default_factory=StoreSettings)
    web: WebSettings = Field(default_factory=WebSettings)
    mqtt: MqttSettings = Field(default_factory=MqttSettings)
    alert: AlertSettings = Field(default_factory=AlertSettings)
    modbus: ModbusSettings = Field(default_factory=ModbusSettings)
    report: ReportSettings = Field(default_factory=ReportSettings)


def public_settings(config: Config) -> dict[str, Any]:
    """What `status.run` carries: all but the sections that may hold secrets."""
    return config.model_dump(mode="json", exclude={"web", "mqtt", "alert"})


def checked_config(config: object) -> Config:
    if not isinstance(config, Config):
        raise InputError(f"the config is a {type(config).__name__}; make one with pqmon.load_config()")
    return config
