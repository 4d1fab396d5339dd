// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Buses for the tests, under the kernel's real i2c-dev, spidev and w1. The chips on them are models,
 * and say nothing about real chips or timing. Parameters are in /sys/module/fakebus/parameters.
 */
#include <linux/delay.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/spi/spi.h>
#include <linux/w1.h>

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

/* What the one thermometer on the 1-Wire bus answers, CRC included, and whether a search finds it. */
static u8 scratchpad[9] = { 0x72, 0x01, 0x4b, 0x46, 0x7f, 0xff, 0x0e, 0x10, 0x57 };
module_param_array(scratchpad, byte, NULL, 0644);
static bool w1_present = true;
module_param(w1_present, bool, 0644);
/* How many conversions were started for the whole bus at once. */
static unsigned int w1_bulk_conversions;
module_param(w1_bulk_conversions, uint, 0444);

static u8 w1_command[10];
static unsigned int w1_written, w1_answered;

static u8 fake_w1_reset(void *bus)
{
	w1_written = w1_answered = 0;
	return !w1_present;
}

static void fake_w1_write(void *bus, u8 byte)
{
	if (w1_written < sizeof(w1_command))
		w1_command[w1_written++] = byte;
	if (w1_written == 2 && w1_command[0] == W1_SKIP_ROM && byte == W1_CONVERT_TEMP)
		w1_bulk_conversions++;
}

static u8 fake_w1_read(void *bus)
{
	bool asked = w1_written && w1_command[w1_written - 1] == W1_READ_SCRATCHPAD;

	return asked && w1_answered < sizeof(scratchpad) ? scratchpad[w1_answered++] : 0xff;
}

/* Nothing pulls the line low, which says that the thermometer has its own supply. */
static u8 fake_w1_touch(void *bus, u8 bit)
{
	return bit;
}

static void fake_w1_search(void *bus, struct w1_master *master, u8 kind,
			   w1_slave_found_callback found)
{
	u64 rom = 0x000005e2fdc328;

	if (w1_present)
		found(master, rom | (u64)w1_calc_crc8((u8 *)&rom, 7) << 56);
}

static struct w1_bus_master fake_w1 = {
	.reset_bus = fake_w1_reset,
	.write_byte = fake_w1_write,
	.read_byte = fake_w1_read,
	.touch_bit = fake_w1_touch,
	.search = fake_w1_search,
};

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
	return i2c_add_numbered_adapter(&fake_i2c) ?: w1_add_master_device(&fake_w1);
}
module_init(fakebus_init);

MODULE_DESCRIPTION("I2C, SPI and 1-Wire buses for dinrail's tests");
MODULE_LICENSE("Dual MIT/GPL");
