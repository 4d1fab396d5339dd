# Landlock is in force in the real scan process. Its rules name inodes, so it can read the /etc/hosts
# that it started with and no other.
source "${0%/*}/host.bash"

mkdir -p /etc
echo 'hosts: files' >/etc/nsswitch.conf
touch /etc/hosts
ln /etc/hosts /etc/hosts.first

busybox nc -l -p 5025 >received < <(sleep 600) &
server=$!

begin_site
# In stop the host goes on trying a safe write, and so looking up the name.
sed -i 's/scan = { /&start = "stop", /' site.toml
add_guest switch "healthy" 'grant.supply = { socket = "tcp:supply.test:5025", safe = [{ send = "OFF" }] }'
start_host
await told '"landlock":"enforced","seccomp":"enforced"'
await told '"grant":"supply","done":false'

echo '127.0.0.1 supply.test' >/etc/hosts.second
mv /etc/hosts.second /etc/hosts
getent hosts supply.test
# The safe write is retried at least every 2 s.
sleep 6
[[ ! -s received ]] || fail "the scan process read a file that it has no rule for"

cat /etc/hosts >/etc/hosts.first
mv /etc/hosts.first /etc/hosts
await grep -q OFF received

stop_host 0
kill $server 2>/dev/null || true
rm /etc/hosts /etc/nsswitch.conf
