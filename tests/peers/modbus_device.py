"""A pymodbus server with units 1 and 2, which a test steers through standard input.

Usage: modbus_device.py tcp|udp|rtu-over-tcp|rtu|ascii

It prints the address for a grant, then answers each command with one line of JSON:

    get UNIT ADDRESS             the value at an address such as c0
    set UNIT ADDRESS VALUE...    sets the values from that address on
    float UNIT ADDRESS VALUE     sets a 32-bit float, low word first
    mute UNIT, unmute UNIT       a muted unit does not answer (RTU only)
    lose, corrupt                the next reply is lost, or has a bit flipped (RTU only)
    echo                         from now on the host hears what it sends (serial only)
    stop, start                  a power cycle, which clears every value

Each table has the addresses 0 to 15. It exits when its input closes.
"""

import asyncio
import json
import os
import sys
import tty
from collections.abc import Callable

from pymodbus import FramerType
from pymodbus.client.mixin import ModbusClientMixin
from pymodbus.server import (
    ModbusBaseServer,
    ModbusSerialServer,
    ModbusTcpServer,
    ModbusUdpServer,
)
from pymodbus.simulator import DataType, SimData, SimDevice

FRAMERS = {
    "tcp": FramerType.SOCKET,
    "udp": FramerType.SOCKET,
    "rtu-over-tcp": FramerType.RTU,
    "rtu": FramerType.RTU,
    "ascii": FramerType.ASCII,
}
# pymodbus names a table by a function that reads it.
TABLES = {"c": 1, "d": 2, "h": 3, "i": 4}
SIZE = 16


def blank_unit(unit: int) -> SimDevice:
    def bits() -> list[SimData]:
        return [SimData(0, values=[False] * SIZE, datatype=DataType.BITS)]

    def words() -> list[SimData]:
        return [SimData(0, values=[0] * SIZE, datatype=DataType.REGISTERS)]

    return SimDevice(unit, simdata=(bits(), bits(), words(), words()))


def null_modem(echoes: Callable[[], bool]) -> tuple[str, str]:
    """Joins two pseudo-terminals, and returns their paths. The second may hear itself."""
    (one, one_port), (other, other_port) = os.openpty(), os.openpty()

    def carry(source: int, sink: int) -> None:
        data = os.read(source, 1024)
        if source == other and echoes():
            os.write(source, data)
        os.write(sink, data)

    for port, source, sink in (one_port, one, other), (other_port, other, one):
        tty.setraw(port)
        asyncio.get_running_loop().add_reader(source, carry, source, sink)
    return os.ttyname(one_port), os.ttyname(other_port)


class Device:
    server: ModbusBaseServer

    def __init__(self, scheme: str) -> None:
        self.scheme = scheme
        self.echoes = False
        self.glitch: str | None = None
        serial = scheme in ("rtu", "ascii")
        self.cable = null_modem(lambda: self.echoes) if serial else None
        self.port = 0
        self.muted: set[int] = set()

    def address(self) -> str:
        if self.cable:
            return f"{self.scheme}:{self.cable[1]}:19200:8:E:1"
        return f"{self.scheme}:127.0.0.1:{self.port}"

    async def start(self) -> None:
        units, framer = [blank_unit(1), blank_unit(2)], FRAMERS[self.scheme]
        if self.cable:
            self.server = ModbusSerialServer(
                units,
                framer=framer,
                port=self.cable[0],
                trace_packet=self.on_the_wire,
                broadcast_enable=True,
            )
        else:
            kind = ModbusUdpServer if self.scheme == "udp" else ModbusTcpServer
            self.server = kind(units, framer=framer, address=("127.0.0.1", self.port))
        await self.server.serve_forever(background=True)
        transport = self.server.transport
        if isinstance(transport, asyncio.Server):
            self.port = transport.sockets[0].getsockname()[1]
        elif not self.cable:
            self.port = transport.get_extra_info("sockname")[1]

    def on_the_wire(self, sending: bool, packet: bytes) -> bytes:
        if not sending:
            return packet
        glitch, self.glitch = self.glitch, None
        if glitch == "lose" or packet[0] in self.muted:
            return b""
        return packet[:-1] + bytes([packet[-1] ^ 1]) if glitch else packet

    async def store(self, unit: str, address: str, values: list[int]) -> None:
        table, first = TABLES[address[0]], int(address[1:])
        cells = [bool(value) for value in values] if address[0] in "cd" else values
        await self.server.async_setValues(int(unit), table, first, cells)

    async def obey(self, command: list[str]) -> int | None:
        match command:
            case ["get", unit, address]:
                table, first = TABLES[address[0]], int(address[1:])
                return int(
                    (await self.server.async_getValues(int(unit), table, first))[0]
                )
            case ["set", unit, address, *values]:
                await self.store(unit, address, [int(value) for value in values])
            case ["float", unit, address, value]:
                words = ModbusClientMixin.convert_to_registers(
                    float(value),
                    ModbusClientMixin.DATATYPE.FLOAT32,
                    word_order="little",
                )
                await self.store(unit, address, words)
            case ["mute", unit]:
                self.muted.add(int(unit))
            case ["unmute", unit]:
                self.muted.remove(int(unit))
            case ["lose" | "corrupt" as glitch]:
                self.glitch = glitch
            case ["echo"]:
                self.echoes = True
            case ["stop"]:
                await self.server.shutdown()
            case ["start"]:
                await self.start()
            case _:
                raise ValueError(f"unknown command {command}")
        return None


async def main() -> None:
    device = Device(sys.argv[1])
    await device.start()
    print(device.address(), flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        print(json.dumps(await device.obey(line.split())), flush=True)


if __name__ == "__main__":
    asyncio.run(main())
