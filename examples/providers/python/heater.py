"""A provider in Python: a temperature file as an input, and a heater's switch file as an output.

componentize-py generates the `wit_world` package. A WIT error is raised as `Err`, so one from the
host that is not caught here goes back to the host as it is.
"""

import json
import math
from dataclasses import dataclass

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports import provider as wit
from wit_world.imports.sysfs import Attribute
from wit_world.imports.types import Error_Invalid

GRANT = "files"
DEFAULTS = {"scale": 0.001}
SCHEMA = {
    "type": "object",
    "properties": {
        "scale": {"type": "number", "description": "Degrees for each count"}
    },
    "additionalProperties": False,
}
COMMANDS = [
    {"name": "help", "summary": "Lists the commands"},
    {"name": "self-test", "summary": "Reads the temperature"},
]


@dataclass
class Device:
    temperature: Attribute
    heater: Attribute
    scale: float


# componentize-py makes a new `Provider` for every call, so what must last is kept here.
device: Device


def problems(text: str) -> list[wit.ConfigError]:
    try:
        config = json.loads(text)
    except ValueError as error:
        return [wit.ConfigError("", f"not JSON: {error}")]
    if not isinstance(config, dict):
        return [wit.ConfigError("", "expected a table of keys and values")]
    found = []
    for key, value in config.items():
        path = "/" + key.replace("~", "~0").replace("/", "~1")
        if key not in DEFAULTS:
            found.append(
                wit.ConfigError(path, f"unknown key `{key}`; the only key is `scale`")
            )
        elif type(value) not in (int, float):
            found.append(wit.ConfigError(path, "write a number"))
    return found


class Provider(exports.Provider):
    def metadata(self) -> wit.Description:
        return wit.Description(
            id="heater-py",
            name="Heater (Python)",
            summary="A temperature file and a heater's switch file",
            version="0.1.0",
            author="The dinrail project",
            website=None,
            platforms=["*"],
        )

    def default_config(self) -> str:
        return json.dumps(DEFAULTS)

    def config_schema(self) -> str:
        return json.dumps(SCHEMA)

    def validate(self, config: str) -> None:
        if found := problems(config):
            raise Err(found)

    def requests(self, config: str) -> list[wit.Request]:
        grant = {
            "sysfs": None,
            "read": ["temperature"],
            "write": ["heater"],
            "safe": {"heater": "0"},
        }
        return [
            wit.Request(
                GRANT, "Reads the sensor and switches the heater", json.dumps(grant)
            )
        ]

    def initialize(self, config: str) -> wit.Layout:
        global device
        if found := problems(config):
            raise Err(Error_Invalid(found[0].message))
        device = Device(
            temperature=Attribute.open(GRANT, "temperature"),
            heater=Attribute.open(GRANT, "heater"),
            scale=(DEFAULTS | json.loads(config))["scale"],
        )
        print("heater-py is ready", flush=True)
        return wit.Layout(
            digital_inputs=[],
            digital_outputs=[wit.DigitalChannel("heater", "Heater")],
            analog_inputs=[
                wit.AnalogChannel("temperature", "Temperature", "°C", None, None)
            ],
            analog_outputs=[],
        )

    def read_inputs(self) -> wit.Inputs:
        try:
            counts = float(device.temperature.read())
        except ValueError:
            counts = math.nan
        if math.isfinite(counts):
            return wit.Inputs(digital=[], analog=[counts * device.scale], faults=[])
        fault = wit.ChannelFault(
            wit.ChannelKind.ANALOG_INPUT, 0, "the file holds no number"
        )
        return wit.Inputs(digital=[], analog=[0.0], faults=[fault])

    def write_outputs(self, values: wit.Outputs) -> None:
        device.heater.write(b"1" if values.digital[0] else b"0")

    def safe_state(self, values: wit.Outputs) -> None:
        self.write_outputs(values)

    def command(self, name: str, arguments: str) -> str:
        if name == "help":
            return json.dumps({"commands": COMMANDS})
        if name == "self-test":
            faults = self.read_inputs().faults
            listed = [
                {"channel": "temperature", "reason": fault.reason} for fault in faults
            ]
            return json.dumps({"ok": not faults, "faults": listed})
        raise Err(Error_Invalid(f"there is no command `{name}`; `help` lists them"))

    def shutdown(self) -> None:
        """The files close with the instance."""
