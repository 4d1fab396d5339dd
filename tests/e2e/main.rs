//! End-to-end tests: real components, through the real binary or the library.
//!
//! `tools/test` prepares what they need, and runs them.

mod add;
mod cache;
mod capi;
mod check;
mod conformance;
#[cfg(feature = "console")]
mod console;
mod containment;
mod defaults;
mod devices;
mod discover;
mod escapes;
mod explorer_hat_pro;
mod frozen;
mod guardian;
mod hung_guardian;
mod import;
mod iono_rp_d16;
mod items;
mod languages;
mod library;
mod lifecycle;
mod modbus;
mod modbus_link;
mod modbus_peer;
mod modbus_points;
#[cfg(feature = "modbus-server")]
mod modbus_server;
mod model;
mod names;
mod network_grants;
#[cfg(all(
    feature = "influxdb",
    feature = "mads",
    feature = "mqtt",
    feature = "postgres",
    feature = "prometheus",
    feature = "webhook"
))]
mod notifiers;
mod operating;
mod owed_pump;
mod real_time;
mod reload;
#[cfg(feature = "rest")]
mod rest;
mod run;
mod safety;
#[cfg(feature = "rest")]
mod saves;
mod second_host;
mod signing;
mod simulation;
mod site_limits;
mod soak;
mod startup;
mod support;
#[cfg(feature = "uc-api")]
mod uc;
