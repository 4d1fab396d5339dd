//! Notifiers of the real binary, against the servers that plants run.

mod history;
mod hook;
mod influxdb;
mod plant;
mod postgres;
mod prometheus;
mod queue;
mod servers;
mod site_file;
mod subscriptions;
mod webhook;
