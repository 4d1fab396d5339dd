"""A pymodbus client on one connection, which a test steers through standard input.

Usage: modbus_client.py PORT SOURCE_ADDRESS

Each line is a JSON list: the name of one of the client's methods, and its keyword arguments.
It is answered with a line of JSON: the bits or registers, "done", or the exception's code.
With "float" among the arguments, registers are a 32-bit float, low word first.
"""

import json
import sys

from pymodbus.client import ModbusTcpClient


def call(client, method, arguments):
    kind = client.DATATYPE.FLOAT32
    number = arguments.pop("float", None)
    if number is not None and method.startswith("write"):
        arguments["values"] = client.convert_to_registers(number, kind, "little")
    reply = getattr(client, method)(**arguments)
    if reply.isError():
        return reply.exception_code
    if method.startswith("write"):
        return "done"
    if number is not None:
        return client.convert_from_registers(reply.registers, kind, "little")
    return reply.registers or reply.bits[: arguments.get("count", 1)]


def main():
    port, source = int(sys.argv[1]), (sys.argv[2], 0)
    with ModbusTcpClient(
        "127.0.0.1", port=port, source_address=source, timeout=100, retries=0
    ) as client:
        for line in sys.stdin:
            print(json.dumps(call(client, *json.loads(line))), flush=True)


if __name__ == "__main__":
    main()
