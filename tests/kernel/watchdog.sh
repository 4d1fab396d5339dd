# The watchdog is fed while the site scans, stopped by a shutdown, and expires when there is no scan.
source "${0%/*}/host.bash"

expired() { dmesg | grep 'Triggered - Reboot ignored' >/dev/null; }
dmesg -c >/dev/null

begin_site
echo 'watchdog = { device = "/dev/watchdog", timeout = "4s" }' >>site.toml
add_guest switch "healthy"
put switch/trigger 1

start_host
await holds switch/relay 1
sleep 6
! expired || fail "it expired during the scan"
stop_host 0
sleep 5
! expired || fail "it expired after a shutdown"

# The guardian is alive and patient, so only the missing scans can starve it.
sed -i 's/stall-after = "3s"/stall-after = "10m"/' site.toml
start_host
await holds switch/relay 1
kill -STOP "$(scan_process)"
await expired
kill -CONT "$(scan_process)"
stop_host 0
