"""Prints random frame layouts as JSON, with values and the bytes that cantools encodes them to."""

import json
import random
from typing import Any

from cantools.database import Message, Signal
from cantools.database.conversion import BaseConversion

FRAMES = 24
chance = random.Random(1131)


def signal(
    name: str, first: int, length: int, big: bool
) -> tuple[Signal, dict[str, Any], float]:
    """`first` counts bits along the signal's own order. Scales are exact in binary."""
    kind = "float" if length in (32, 64) else chance.choice(["unsigned", "signed"])
    scale, offset = chance.choice([1, 0.125, -0.5, 4]), chance.choice([0, -40, 2.5])
    low = -(2 ** (length - 1)) if kind == "signed" else 0
    high = low + 2**length - 1
    whole = chance.choice(
        [low, high, chance.randint(low, high), chance.randint(low, high)]
    )
    raw = chance.randint(-(10**6), 10**6) / 8 if kind == "float" else whole
    start = first // 8 * 8 + 7 - first % 8 if big else first
    theirs = Signal(
        name,
        start,
        length,
        "big_endian" if big else "little_endian",
        is_signed=kind == "signed",
        conversion=BaseConversion.factory(scale, offset, is_float=kind == "float"),
    )
    ours = {
        "name": name,
        "start": start,
        "length": length,
        "order": "big" if big else "little",
    }
    return (
        theirs,
        ours | {"type": kind, "scale": scale, "offset": offset},
        raw * scale + offset,
    )


def frame(index: int) -> dict[str, Any]:
    size, big = chance.choice([8, 8, 12, 64]), index % 2 == 1
    signals = []
    first = chance.randint(0, 7)
    while True:
        length = chance.choice([32, 64, 1, *(chance.randint(2, 40) for _ in range(6))])
        if first + length > 8 * size:
            break
        signals.append(signal(f"s{index}_{first}", first, length, big))
        first += length + chance.randint(0, size)
    message = Message(
        index, f"m{index}", size, [it[0] for it in signals], is_fd=size > 8
    )
    data = message.encode({it[0].name: it[2] for it in signals})
    return {
        "signals": [it[1] for it in signals],
        "values": message.decode(data),
        "data": [*data],
    }


if __name__ == "__main__":
    print(json.dumps([frame(index) for index in range(FRAMES)]))
