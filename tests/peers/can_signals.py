"""Prints random frame layouts as JSON, with values and the bytes that cantools encodes them to.

With the argument `multiplexed`, it prints a DBC file's frame, and what cantools decodes from random data.
"""

import json
import random
import sys
from typing import Any

from cantools.database import Database, Message, Signal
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


DBC = """VERSION ""
BO_ 2364540158 Pack: 8 Vector__XXX
 SG_ page M : 7|3@0+ (1,0) [0|0] "" Vector__XXX
 SG_ always : 0|5@1- (1,0) [0|0] "" Vector__XXX
 SG_ volts m0 : 8|16@1+ (0.125,0) [0|0] "" Vector__XXX
 SG_ amps m1 : 15|12@0- (0.5,-40) [0|0] "" Vector__XXX
 SG_ cell m2M : 8|2@1+ (1,0) [0|0] "" Vector__XXX
 SG_ low m0 : 16|16@1+ (1,0) [0|0] "" Vector__XXX
 SG_ high m1 : 23|24@0+ (1,0) [0|0] "" Vector__XXX
 SG_ bank M : 56|2@1+ (1,0) [0|0] "" Vector__XXX
 SG_ heat m0 : 48|8@1- (1,0) [0|0] "" Vector__XXX
 SG_ flow m2 : 40|16@1+ (1,0) [0|0] "" Vector__XXX

SG_MUL_VAL_ 2364540158 volts page 0-0, 5-7;
SG_MUL_VAL_ 2364540158 amps page 1-1, 4-4;
SG_MUL_VAL_ 2364540158 cell page 2-3;
SG_MUL_VAL_ 2364540158 low cell 0-0;
SG_MUL_VAL_ 2364540158 high cell 1-3;
SG_MUL_VAL_ 2364540158 heat bank 0-1;
SG_MUL_VAL_ 2364540158 flow bank 2-3;
"""


def described(theirs: Signal) -> dict[str, Any]:
    ours = {
        "name": theirs.name,
        "start": theirs.start,
        "length": theirs.length,
        "order": theirs.byte_order.removesuffix("_endian"),
        "type": "signed" if theirs.is_signed else "unsigned",
        "scale": theirs.scale,
        "offset": theirs.offset,
    }
    multiplexed = {
        "multiplexer": theirs.multiplexer_signal,
        "when": theirs.multiplexer_ids,
    }
    return ours | multiplexed if theirs.multiplexer_signal else ours


def multiplexed() -> dict[str, Any]:
    database = Database()
    database.add_dbc_string(DBC)
    message = database.messages[0]
    frames = [chance.randbytes(8) for _ in range(120)]
    return {
        "id": message.frame_id,
        "signals": [described(it) for it in message.signals],
        "frames": [{"data": [*it], "values": message.decode(it)} for it in frames],
    }


if __name__ == "__main__":
    if sys.argv[1:] == ["multiplexed"]:
        print(json.dumps(multiplexed()))
    else:
        print(json.dumps([frame(index) for index in range(FRAMES)]))
