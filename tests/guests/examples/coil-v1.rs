//! The first version of `coil`.

misbehave::coil!(1);
