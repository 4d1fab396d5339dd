# Landlock is in force in the real scan process, and names are found all the same, in files that
# were replaced after it started.
source "${0%/*}/host.bash"

mkdir -p /etc
echo 'hosts: files' >/etc/nsswitch.conf
touch /etc/hosts

busybox nc -l -p 5025 >received < <(sleep 600) &
server=$!

# If it could follow this link out of its state folder, the site would start in run.
mkdir -m 700 state
echo '{"format": 1, "stopped": false}' >outside.json
ln -s ../outside.json state/state.json

begin_site
add_guest switch "healthy" 'grant.supply = { socket = "tcp:supply.test:5025", safe = [{ send = "OFF" }] }'
start_host
await told '"landlock":"enforced","seccomp":"enforced"'
await told '"event":"mode"'
told '"mode":"stop"' || fail "the scan process read a file that it has no rule for"
await grep -q 'state.json: Permission denied' log

# In stop the host goes on trying a safe write, and so looking up the name.
await told '"grant":"supply","done":false'
echo '127.0.0.1 supply.test' >/etc/hosts.second
mv /etc/hosts.second /etc/hosts
await grep -q OFF received

stop_host 0
kill $server 2>/dev/null || true
rm /etc/hosts /etc/nsswitch.conf
