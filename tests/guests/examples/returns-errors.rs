//! Returns an error from every read while triggered. That is no fault.

use misbehave::*;

guest! {
    read_inputs: || match triggered() {
        true => Err(Error::Unavailable("the cable is out".into())),
        false => honest::read_inputs(),
    },
}
