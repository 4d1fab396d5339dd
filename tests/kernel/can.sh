# The can provider in the confined scan process, against a second node on a virtual interface.
ip link add plant0 type vcan
ip link set plant0 mtu 72 up

cat >site.toml <<'END'
format = 1
scan = { period = "100ms", stall-after = "120s" }
link = [{ from = "bus.speed", to = "bus.echo" }]

[provider.bus]
plugin = "can"
budget = "10s"
timeout = "60s"
config.frames = [
  { pgn = 61444, timeout = "0s", signals = [{ name = "speed", start = 24, length = 16, scale = 0.125 }] },
  { id = 0x201, output = true, fd = true, signals = [{ name = "echo", start = 71, length = 16, order = "big" }] },
]

[provider.bus.grant.bus]
can = "plant0"
receive = [{ pgn = 61444 }]
send = [0x201]
safe = [{ id = 0x201, fd = true, data = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0] }]
END

cat >node.py <<'END'
import errno, json, os, signal, socket, struct, subprocess

node = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)
node.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FD_FRAMES, 1)
node.bind(("plant0",))
signal.alarm(600)
ENGINE = struct.pack("=IB3x8s", 0x0CF00400 | socket.CAN_EFF_FLAG, 8, bytes.fromhex("ffffff6813ffffff"))
RUNNING, SAFE = bytes(8) + (621).to_bytes(2, "big") + bytes(2), bytes(12)


def receive():
    identifier, length, data = struct.unpack("=IB3x64s", node.recv(72))
    assert identifier == 0x201, identifier
    return data[:length]


def event(**wanted):
    return next(it for it in map(json.loads, host.stdout) if wanted.items() <= it.items())


def energise():
    while receive() != RUNNING:
        node.send(ENGINE)


def last_frame():
    node.setblocking(False)
    last = None
    try:
        while True:
            last = receive()
    except BlockingIOError:
        node.setblocking(True)
        return last


command = "dinrail run site.toml --json --state-dir state".split()
host = subprocess.Popen(command, stdout=subprocess.PIPE)
scan = event(event="started")["pid"]
assert event(event="confinement")["seccomp"] == "enforced"
energise()
event(name="bus.speed", value=621.0, quality="good")

subprocess.run("ip link set plant0 down".split(), check=True)
assert "plant0 is down" in event(state="offline")["reason"]
subprocess.run("ip link set plant0 up".split(), check=True)
assert node.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.ENETDOWN
event(state="running")
assert last_frame() == SAFE
energise()
event(name="bus.speed", value=621.0, quality="good")

# A virtual interface passes on an error frame as if its driver had made it. It also echoes every frame, so only
# the error frame keeps the safe one from counting as sent.
BUS_OFF, RESTARTED = (struct.pack("=IB3x8x", socket.CAN_ERR_FLAG | it, 8) for it in (0x40, 0x100))
node.send(BUS_OFF)
wanted = {"provider": None, "safe": None}
while None in wanted.values():
    it = event()
    assert not (wanted["provider"] and it["event"] == "safe" and it["done"]), it
    if it["event"] in wanted and "plant0 is bus-off" in (it.get("reason") or ""):
        wanted[it["event"]] = it
assert wanted["provider"]["state"] == "offline"
node.send(RESTARTED)
event(state="running")
last_frame()
energise()
event(name="bus.speed", value=621.0, quality="good")

# The guardian sends the safe frame before it starts another scan process.
os.kill(scan, signal.SIGKILL)
event(event="safe", grant="bus", done=True)
assert last_frame() == SAFE
energise()

# And without a guardian the scan process does, on the socket that it has.
host.kill()
host.stdout.read()
assert last_frame() == SAFE
END
python3 node.py
