# `dinrail discover` against the kernel's own sysfs.
ip link add found0 type vcan
dinrail discover | tee found
ip link delete found0
for line in 'gpio = "dinrail-sim"' 'i2c = 9' 'spi = "/dev/spidev0.0"' 'can = "found0"' \
  'socket = "serial:/dev/ttyS0:9600:8:N:1"'; do
  grep -qxF "$line" found
done
if grep -qF 'can = "lo"' found; then exit 1; fi
