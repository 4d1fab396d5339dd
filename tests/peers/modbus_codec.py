"""Prints, as JSON, how pymodbus lays out numbers and text in registers.

Each case has a point's keys, the registers and the value. pymodbus has no bytes, bit fields,
48 bits, BCD, sign and magnitude or f16: their bits are worked out here, and it lays those out.
"""

import json
import random
import struct

from pymodbus.client.mixin import ModbusClientMixin as Codec

TYPE = Codec.DATATYPE
NATIVE = {
    "u16": TYPE.UINT16,
    "i16": TYPE.INT16,
    "u32": TYPE.UINT32,
    "i32": TYPE.INT32,
    "u64": TYPE.UINT64,
    "i64": TYPE.INT64,
    "f32": TYPE.FLOAT32,
    "f64": TYPE.FLOAT64,
}
EXACT = 2**53 - 1
pick = random.Random(502)


def registers(value, kind: str, order: str) -> list[int]:
    words = Codec.convert_to_registers(
        value, NATIVE[kind], word_order="little" if order in ("cdab", "dcba") else "big"
    )
    if order in ("badc", "dcba"):
        return [int.from_bytes(word.to_bytes(2, "big"), "little") for word in words]
    return words


def numbers(low: int, high: int) -> list[int]:
    low, high = max(low, -EXACT), min(high, EXACT)
    return [low, high, pick.randint(low, high)]


def cases(order: str):
    """Yields a point's keys, its value and its registers."""
    for size in 16, 32, 64:
        unsigned, half = f"u{size}", 2 ** (size - 1)
        for kind, low, high in (unsigned, 0, 2 * half - 1), (f"i{size}", -half, half - 1):
            for value in numbers(low, high):
                yield {"type": kind}, value, registers(value, kind, order)
        for value in numbers(1 - half, half - 1):
            bits = abs(value) + half * (value < 0)
            yield {"type": f"sm{size}"}, value, registers(bits, unsigned, order)
        for value in numbers(0, 10 ** (size // 4) - 1):
            bits = int(str(value), 16)
            yield {"type": f"bcd{size}"}, value, registers(bits, unsigned, order)
    for kind, low, high in ("u48", 0, 2**48 - 1), ("i48", -(2**47), 2**47 - 1):
        for value in numbers(low, high):
            words = registers(value, "i64", order)
            yield {"type": kind}, value, words[:3] if order in ("cdab", "dcba") else words[1:]
    for keys, shift, width, kind in [
        ({"type": "u8"}, 0, 8, "u16"),
        ({"type": "i8"}, 0, 8, "u16"),
        ({"type": "i8", "byte": "high"}, 8, 8, "u16"),
        ({"type": "u16", "bits": [4, 6]}, 4, 3, "u16"),
        ({"type": "i32", "bits": [10, 21]}, 10, 12, "u32"),
        ({"type": "u64", "bits": [32, 63]}, 32, 32, "u64"),
    ]:
        low = -(2 ** (width - 1)) if keys["type"][0] == "i" else 0
        for value in numbers(low, low + 2**width - 1):
            yield keys, value, registers(value % 2**width << shift, kind, order)
    for value in -65504.0, 0.375:
        (bits,) = struct.unpack(">H", struct.pack(">e", value))
        yield {"type": "f16"}, value, registers(bits, "u16", order)
        for kind in "f32", "f64":
            yield {"type": kind}, value, registers(value, kind, order)


def main() -> None:
    points = [
        {"keys": keys | {"order": order}, "value": float(value), "registers": words}
        for order in ("abcd", "cdab", "badc", "dcba")
        for keys, value, words in cases(order)
    ]
    text = "Zähler 7E1A2"
    words = Codec.convert_to_registers(text, TYPE.STRING)
    print(json.dumps({"points": points, "string": {"value": text, "registers": words}}))


if __name__ == "__main__":
    main()
