# A GPIO output goes safe, and stays held, when the scan process is killed or frozen or its plugin traps.
source "${0%/*}/host.bash"

line=$GPIO_SIM/sim_gpio4
# A line that is released reads 1, like one that is on.
echo pull-up >"$line/pull"

begin_site
add_guest switch "healthy"
add_guest lamp "gpio-relay" 'grant.device = { gpio = "dinrail-sim", outputs = [4] }'
put switch/trigger 1
start_host

for signal in KILL STOP; do
    await holds lamp/relay 1
    holds "$line/value" 1 || fail "the line is not on"
    lost=$(scan_process)
    # With the switch off only once the process can no longer see it, the next one leaves the line off.
    kill -$signal "$lost"
    sleep 0.2
    put switch/trigger 0
    await holds "$line/value" 0
    until has_ended "$lost" && sed -n "/\"lost\",\"pid\":$lost,/,\$p" events | grep '"lamp","state":"running"' >/dev/null; do
        holds "$line/value" 0 || fail "the line was released after SIG$signal"
        ((SECONDS < 600)) || fail "no scan process took over"
    done
    holds "$line/value" 0 || fail "the line is not held by the next scan process"
    put switch/trigger 1
done

await holds lamp/relay 1
put lamp/trigger 1
await told '"lamp","state":"quarantined"'
await holds "$line/value" 0

stop_host 0
await holds "$line/value" 1
echo pull-down >"$line/pull"
