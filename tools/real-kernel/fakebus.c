// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Buses for the tests, under the kernel's real i2c-dev and spidev. The chips on them are models,
 * and say nothing about real chips or timing. Parameters are in /sys/module/fakebus/parameters.
 */
#include <linux/delay.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/spi/spi.h>

#define I2C_BUS 9
#define I2C_CHIP 0x48

/* While this is set, an I2C transfer sleeps and no signal wakes it. */
static bool wedge;
module_param(wedge, bool, 0644);
/* Whether one is sleeping. */
static bool wedged;
module_param(wedged, bool, 0444);

/* How many SPI frames there have been, and how the last was clocked. */
static unsigned int spi_frames, spi_mode, spi_hertz;
module_param(spi_frames, uint, 0444);
module_param(spi_mode, uint, 0444);
module_param(spi_hertz, uint, 0444);

/* One chip with 256 registers. A write's first byte sets the pointer, which then advances. */
static int fake_i2c_transfer(struct i2c_adapter *adapter, struct i2c_msg *messages, int count)
{
	static u8 registers[256], pointer;

	while ((wedged = READ_ONCE(wedge)))
		msleep(10);

	for (struct i2c_msg *message = messages; message < messages + count; message++) {
		if (message->addr != I2C_CHIP)
			return -ENXIO;
		for (int i = 0; i < message->len; i++) {
			if (message->flags & I2C_M_RD)
				message->buf[i] = registers[pointer++];
			else if (i == 0)
				pointer = message->buf[i];
			else
				registers[pointer++] = message->buf[i];
		}
	}
	return count;
}

static u32 fake_i2c_functions(struct i2c_adapter *adapter)
{
	return I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL;
}

static const struct i2c_algorithm fake_i2c_algorithm = {
	.master_xfer = fake_i2c_transfer,
	.functionality = fake_i2c_functions,
};

static struct i2c_adapter fake_i2c = {
	.owner = THIS_MODULE,
	.algo = &fake_i2c_algorithm,
	.name = "fakebus",
	.nr = I2C_BUS,
};

static int fake_spi_begin(struct spi_controller *controller, struct spi_message *message)
{
	spi_frames++;
	spi_mode = message->spi->mode & SPI_MODE_X_MASK;
	return 0;
}

/* Data out is wired to data in. */
static int fake_spi_transfer(struct spi_controller *controller, struct spi_device *device,
			     struct spi_transfer *transfer)
{
	spi_hertz = transfer->speed_hz;
	if (transfer->rx_buf && transfer->tx_buf)
		memmove(transfer->rx_buf, transfer->tx_buf, transfer->len);
	else if (transfer->rx_buf)
		memset(transfer->rx_buf, 0, transfer->len);
	return 0;
}

static int __init fakebus_init(void)
{
	/* spidev binds only to the chips on its list. */
	struct spi_board_info chip = { .modalias = "dh2228fv", .max_speed_hz = 1000000 };
	struct platform_device *parent = platform_device_register_simple("fakebus", -1, NULL, 0);
	struct spi_controller *spi = IS_ERR(parent) ? NULL : spi_alloc_host(&parent->dev, 0);

	if (!spi)
		return -ENOMEM;
	spi->bus_num = 0;
	spi->num_chipselect = 1;
	spi->mode_bits = SPI_CPOL | SPI_CPHA;
	spi->prepare_message = fake_spi_begin;
	spi->transfer_one = fake_spi_transfer;
	if (spi_register_controller(spi) || !spi_new_device(spi, &chip))
		return -ENODEV;
	return i2c_add_numbered_adapter(&fake_i2c);
}
module_init(fakebus_init);

MODULE_DESCRIPTION("I2C and SPI buses for dinrail's tests");
MODULE_LICENSE("Dual MIT/GPL");
