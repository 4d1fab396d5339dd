//! The second version of `coil`.

misbehave::coil!(2);
