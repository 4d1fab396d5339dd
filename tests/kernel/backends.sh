# The back-end suite against the kernel's GPIO, I2C, SPI, CAN and sysfs. Its tests share the buses.
backends --ignored --test-threads 1 | tee log
grep -q '^test result: ok\. [1-9]' log
