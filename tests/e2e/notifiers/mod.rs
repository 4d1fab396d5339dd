//! Notifiers of the real binary, against the servers that plants run.

mod address;
mod debts;
mod fleet;
mod history;
mod hook;
mod influxdb;
mod mads;
mod mosquitto;
mod mqtt;
mod plant;
mod postgres;
mod prometheus;
mod queue;
mod servers;
mod site_file;
mod sizes;
mod subscriptions;
mod webhook;
