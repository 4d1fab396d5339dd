"""Prints as JSON a random DBC file that cantools wrote, and frames as cantools decodes them by it."""

import json
import random
from typing import Any

from cantools.database import Database, Message, Signal, load_string
from cantools.database.conversion import BaseConversion

MESSAGES = 18
chance = random.Random(1939)


def signals(name: str, first: int, end: int, big: bool, **more: Any) -> list[Signal]:
    """Fills the bits from `first` to `end`. Scales are exact in binary."""
    made = []
    while (
        first + (length := chance.choice([32, *chance.sample(range(2, 20), 5)])) <= end
    ):
        conversion = BaseConversion.factory(
            chance.choice([1, 0.125, -0.5, 4]),
            chance.choice([0, -40, 2.5]),
            is_float=length == 32,
        )
        made.append(
            Signal(
                f"{name}_{first}"
                + chance.choice(["", "_with_a_name_too_long_for_a_dbc"]),
                first // 8 * 8 + 7 - first % 8 if big else first,
                length,
                "big_endian" if big else "little_endian",
                is_signed=chance.random() < 0.5,
                conversion=conversion,
                comment='A "quoted" word;\nand a second line',
                **more,
            )
        )
        first += length + chance.randint(0, 3)
    return made


def message(index: int) -> Message:
    """In turn plain, multiplexed, and with a multiplexer that is multiplexed itself."""
    name, size, big = f"m{index}", chance.choice([8, 8, 16]), index % 2 == 1

    def under(switch: str, values: list[int]) -> dict[str, Any]:
        return {"multiplexer_signal": f"{name}_{switch}", "multiplexer_ids": values}

    def page(switch: str, values: list[int], first: int) -> list[Signal]:
        title = f"{name}_{switch}{values[0]}"
        return signals(title, first, 8 * size, big, **under(switch, values))

    outer = Signal(f"{name}_a", 0, 8, is_multiplexer=True)
    if index % 3 == 0:
        made = signals(name, 0, 8 * size, big)
    elif index % 3 == 1:
        made = [outer, *page("a", [0], 8), *page("a", [1], 8)]
    else:
        inner = Signal(f"{name}_b", 8, 8, is_multiplexer=True, **under("a", [0]))
        made = [outer, inner, *page("a", [1, 2, 5], 8)]
        made += page("b", [0], 16) + page("b", [1, 2], 16)
    return Message(
        chance.choice([0x100, 0x18FE0000]) + index if index % 4 == 0 else index,
        name,
        size,
        made,
        is_extended_frame=index % 4 == 0,
        is_fd=size > 8,
    )


def frame(layout: Message, first_bytes: list[int]) -> dict[str, Any]:
    """Random bytes, but for floats that a sum in double precision would round."""
    while True:
        data = bytes(first_bytes) + chance.randbytes(layout.length - len(first_bytes))
        raw = layout.decode_simple(data, scaling=False)
        floats = [it for it in raw.values() if isinstance(it, float)]
        if all(1e-3 < abs(it) < 1e6 for it in floats):
            return {
                "id": layout.frame_id,
                "extended": layout.is_extended_frame,
                "data": [*data],
                "values": layout.decode_simple(data),
            }


if __name__ == "__main__":
    text = Database([message(index) for index in range(MESSAGES)]).as_dbc_string()
    loaded = load_string(text, "dbc")
    assert isinstance(loaded, Database)
    starts: list[list[list[int]]] = [[[]], [[0], [1]], [[0, 0], [0, 2], [2], [5]]]
    frames = [
        frame(layout, start)
        for layout in loaded.messages
        for start in starts[int(layout.name[1:]) % 3]
    ]
    print(json.dumps({"dbc": text, "frames": frames}))
