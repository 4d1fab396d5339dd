# The one-wire provider against the kernel's w1 and w1_therm, with one thermometer on a made-up bus.
id=28-000005e2fdc3
bus=/sys/module/fakebus/parameters
master=/sys/bus/w1/devices/w1_bus_master1

cat >site.toml <<EOF
format = 1
scan = { period = "200ms", stall-after = "120s" }

[provider.w1]
plugin = "one-wire"
budget = "10s"
timeout = "60s"
config = { bulk = [1], read-time = "30s" }

[provider.w1.grant.w1]
sysfs = "/sys/bus/w1/devices"
read = ["28-*/w1_slave"]
write = ["w1_bus_master1/therm_bulk_read"]
safe = "hold"
EOF

# Waits until the log and events since the last call have a line with this text.
seen=0
expect() {
    local line
    for _ in $(seq 1200); do
        line=$(tail -n +$((seen + 1)) out | grep -nF -m1 -- "$1" | cut -d: -f1) || true
        if [[ $line ]]; then
            seen=$((seen + line))
            return
        fi
        sleep 0.5
    done
    echo "never saw: $1" && cat out && return 1
}

answer() {
    printf '0x%s,' "$@" | sed 's/,$//' >$bus/scratchpad
}

reads() {
    expect "\"name\":\"w1.$id\",\"value\":$1,\"quality\":\"good\""
}

: >out
dinrail run site.toml --json --state-dir state >>out 2>&1 &
host=$!
trap 'kill $host 2>/dev/null || true' EXIT
reads 23.125

# Each scratchpad, and the reason that it must be refused for.
while IFS=: read -r bytes reason; do
    # shellcheck disable=SC2086
    answer $bytes
    expect "$reason"
    answer 5e ff 4b 46 7f ff 02 10 b6
    reads -10.125
done <<EOF
50 05 4b 46 7f ff 0c 10 1c:power-on value
00 00 00 00 00 00 00 00 00:all zeros
ff 07 4b 46 7f ff 01 10 2f:short of power
72 01 4b 46 7f ff 0e 10 58:CRC
EOF

echo N >$bus/w1_present
echo $id >$master/w1_master_remove
expect '"quality":"fault"'
answer 72 01 4b 46 7f ff 0e 10 57
echo Y >$bus/w1_present
reads 23.125

(($(<$bus/w1_bulk_conversions) > 0))
kill $host
wait $host
