# I2C and SPI through components: a reload that adds their grants, a trap, a killed guardian, a wedged bus.
source "${0%/*}/host.bash"

bus=/sys/module/fakebus/parameters
register_is() { [[ $(i2cget -y 9 0x48 1) == "$1" ]]; }
frames_exceed() { (($(<$bus/spi_frames) > $1)); }
# Apart from the broker's and the reload's, which come and go.
workers() { cat /proc/"$(scan_process)"/task/*/comm 2>/dev/null | grep -c -e '^io:' -e '^safe$'; }

begin_site
add_guest switch "healthy"
put switch/trigger 1
start_host
await holds switch/relay 1

# The scan process has long been confined, and these devices are new to it.
add_guest expander "i2c-relay" \
    'grant.device = { i2c = 9, addresses = [0x48], safe = [{ address = 0x48, write = [1, 0] }] }'
add_guest shifter "spi-relay" \
    'grant.device = { spi = "/dev/spidev0.0", mode = 0, safe = [{ write = [0x40, 0] }] }'
dinrail reload --state-dir state
await holds expander/relay 1
await holds shifter/relay 1
register_is 0x01 || fail "the chip did not get the output"

frames=$(<$bus/spi_frames)
put expander/trigger 1
put shifter/trigger 1
await told '"expander","state":"quarantined"'
await told '"shifter","state":"quarantined"'
await register_is 0x00
await frames_exceed "$frames"
put expander/trigger 0
put shifter/trigger 0
dinrail reload --state-dir state
await register_is 0x01

orphan=$(scan_process)
kill -KILL "$guardian"
await has_ended "$orphan"
register_is 0x00 || fail "the chip was left on without a guardian"

start_host
await register_is 0x01
before=$(workers)
echo 1 >$bus/wedge
await told '"expander","state":"faulted","reason":"stuck past'
await told '"expander","grant":"device","done":false'
for level in 0 1; do
    put switch/trigger $level
    await holds shifter/relay $level
done
holds expander/relay 0 || fail "the stuck provider's other grant is not safe"
(($(workers) == before)) || fail "threads have piled up"
! told '"event":"lost"' || fail "the scan stopped"

stop_host 1
holds $bus/wedged Y || fail "the bus was not stuck to the end"
holds shifter/relay 0 || fail "a neighbour was left on"
grep -q '^error:.*expander' log || fail "the chip that may be on is not named"

echo 0 >$bus/wedge
await has_ended "$(scan_process)"
dinrail safe site.toml --timeout 60s
register_is 0x00 || fail "dinrail safe left the chip on"
