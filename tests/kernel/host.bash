# What the jobs that run the real binary share. Emulation is slow, so every limit is wide.

fail() {
    echo "failed: $1"
    tail -n 25 events log
    exit 1
}

# await COMMAND...: waits until it succeeds.
await() {
    local deadline=$((SECONDS + 240))
    until "$@"; do
        ((SECONDS < deadline)) || fail "waiting for $*"
        sleep 0.05
    done
}

holds() { [[ $(<"$1") == "$2" ]]; }
told() { grep -q -- "$1" events; }
# Writes in place, so that no reader finds the file empty.
put() { echo "$2" 1<>"$1"; }

begin_site() {
    mkdir plugins
    printf '%s\n' 'plugin-dirs = ["plugins"]' 'scan = { period = "50ms", stall-after = "3s" }' >site.toml
}

# add_guest NAME PLUGIN [SETTING...]: its relay follows the file switch/trigger, or for the switch its own.
add_guest() {
    mkdir "$1"
    put "$1/trigger" 0
    put "$1/relay" 0
    cp "$DINRAIL_TEST_GUESTS/$2.wasm" plugins || fail "run tools/build-test-guests first"
    printf '%s\n' "[provider.$1]" "plugin = '$2'" 'budget = "5s"' 'timeout = "5s"' 'quarantine-after = 1' \
        "grant.files = { sysfs = '$1', read = ['trigger'], write = ['relay'], safe.relay = '0' }" "${@:3}" \
        '[[link]]' 'from = "switch.trigger"' "to = '$1.relay'" >>site.toml
}

start_host() {
    dinrail run site.toml --json --state-dir state >events 2>log &
    guardian=$!
    trap 'kill -KILL $guardian 2>/dev/null || true' EXIT
    await told '"event":"started"'
}

# stop_host STATUS
stop_host() {
    local status=0
    kill -TERM "$guardian"
    wait "$guardian" || status=$?
    trap - EXIT
    ((status == $1)) || fail "the host ended with $status"
}

scan_process() { sed -n 's/.*"started","pid":\([0-9]*\).*/\1/p' events | tail -n 1; }
has_ended() { [[ ! -e /proc/$1 ]] || grep -qs '^State:.Z' "/proc/$1/status"; }
