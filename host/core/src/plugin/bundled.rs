//! The providers inside dinrail itself. `tools/build-guests` builds them from `guests/`.

macro_rules! bundle {
    ($($id:literal),*) => {
        &[$(($id, include_bytes!(concat!("../../bundled/", $id, ".wasm")))),*]
    };
}

/// Each one's id and component.
pub(super) const BUNDLED: &[(&str, &[u8])] = bundle!(
    "can",
    "iono-web",
    "gpio",
    "iono-pi",
    "iono-pi-max",
    "one-wire",
    "wiegand",
    "modbus",
    "nexus-bmc",
    "nexus-io",
    "nexus-power",
    "sysfs",
    "virtual",
    "explorer-hat-pro",
    "iono-rp-d16"
);
