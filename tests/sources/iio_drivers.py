"""Sysfs trees that take and refuse what Linux 6.1's drivers do (drivers/iio/adc and trigger)."""

import errno

from pqmon.sources.iio import sysfs
from tests.sources.devices import iio_tree


class Driver:
    """What the IIO core does for every driver. A subclass's `accept` is its own `write_raw`."""

    def __init__(self, root, monkeypatch, name, types, files):
        self.path, self.node, self.source = iio_tree(root, types, files, name=name)
        store = sysfs._store

        def checked_store(file, text):
            if file.name != "enable" and self["buffer0/enable"] == "1":
                raise OSError(errno.EBUSY, "Device or resource busy")
            if not self.accept(file, text.strip()):
                raise OSError(errno.EINVAL, "Invalid argument")
            store(file, text)

        monkeypatch.setattr(sysfs, "_store", checked_store)

    def __getitem__(self, file):
        return (self.path / file).read_text().strip()

    def __setitem__(self, file, value):
        (self.path / file).write_text(f"{value}\n")

    @property
    def enabled(self):
        return sorted(each.name[3:-3] for each in self.path.glob("buffer0/*_en") if self[each] == "1")

    def accept(self, file, text):
        if (file.name, text) == ("enable", "1"):
            return bool(self["trigger/current_trigger"] and self.enabled)
        if file.name.endswith("sampling_frequency") and file.parent == self.path:
            return text in self["sampling_frequency_available"].split()
        return True

    def add_trigger(self, name, timer=False):
        trigger = self.path.parent / f"trigger{len(list(self.path.parent.glob('trigger*')))}"
        trigger.mkdir()
        (trigger / "name").write_text(f"{name}\n")
        if timer:
            (trigger / "sampling_frequency").write_text("100.000000\n")


class Ads131e08(Driver):
    """Counts in kS/s, has its own trigger and no time stamp, and gives 16 bits from 32 kS/s on."""

    def __init__(self, root, monkeypatch):
        files = {
            "in_voltage_sampling_frequency": 1,
            "sampling_frequency_available": "1 2 4 8 16 32 64",
            "trigger/current_trigger": "ads131e08-dev0",
        }
        types = {f"voltage{n}": "be:s24/32>>8" for n in range(8)}
        super().__init__(root, monkeypatch, "ads131e08", types, files)
        self.add_trigger("ads131e08-dev0")
        self._set_scales(1)

    def accept(self, file, text):
        accepted = super().accept(file, text)
        if accepted and file.name == "in_voltage_sampling_frequency":
            self._set_scales(int(text))
        return accepted

    def _set_scales(self, rate):
        self.bits = 16 if rate >= 32 else 24
        for n in range(8):
            self[f"in_voltage{n}_scale"] = f"{2400 / 2 ** (self.bits - 1):.9f}"

    def scans(self, volts):
        return ((volts / 2.4 * 2 ** (self.bits - 1)).round().astype("i4") << 8).astype(">i4").tobytes()


class Ads1115(Driver):
    """Goes by its family's name, has a rate for each input and no trigger, and takes one input at a time."""

    INPUTS = ("voltage0-voltage1", "voltage0-voltage3", "voltage0", "voltage1", "voltage2", "voltage3")

    def __init__(self, root, monkeypatch):
        files = {"sampling_frequency_available": "8 16 32 64 128 250 475 860", "trigger/current_trigger": ""}
        for name in self.INPUTS:
            files |= {f"in_{name}_sampling_frequency": 128, f"in_{name}_scale": "0.062500000"}
        types = dict.fromkeys(self.INPUTS, "le:s16/16>>0") | {"timestamp": "le:s64/64>>0"}
        super().__init__(root, monkeypatch, "ads1015", types, files)
        self.add_trigger("pqmon", timer=True)
        self.source["trigger"] = "pqmon"

    def accept(self, file, text):
        if file.name.startswith("in_voltage") and file.name.endswith("_en") and text == "1":
            return set(self.enabled) <= {file.name[3:-3], "timestamp"}
        return super().accept(file, text)
