//! A version of `coil` that initializes, and then cannot read its device.

use misbehave::*;

coil!(3, read_inputs: || Err(Error::Device("wrong firmware".into())));
