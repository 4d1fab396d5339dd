//! One module for each question. Contenders take turns in short rounds, so that noise hits all alike.

mod api;
mod busy;
mod calls;
mod fleet;
mod footprint;
mod lateness;
mod modbus;
mod notifiers;
mod safe;
mod timer;

use anyhow::Result;

use crate::Setup;
use crate::report::Report;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Measure {
    /// One read and one write, in a tight loop
    Calls,
    /// The busy time of a scan of 64 providers
    Busy,
    /// 16 Modbus devices that answer in 2 ms
    Modbus,
    /// How late scans start, idle and beside a guest that spins
    Lateness,
    /// Overruns with many providers, and with a short period
    Overruns,
    /// Ten times the providers, and the channels
    Scale,
    /// Resident memory
    Memory,
    /// From the start to the first scan
    Start,
    /// The CPU of an idle site
    Idle,
    /// 100 hosts of 100 items on one broker, and one that mirrors them
    Fleet,
    /// From a failure to the safe state
    Safe,
    /// How late scans start while the API is busy
    Api,
    /// 10,000 changes a second into SQLite and MQTT
    Notifiers,
}

impl Measure {
    pub fn take(self, setup: &Setup, report: &mut Report) -> Result<()> {
        let take = match self {
            Self::Calls => calls::take,
            Self::Busy => busy::take,
            Self::Modbus => modbus::take,
            Self::Lateness => lateness::take,
            Self::Overruns => lateness::overruns,
            Self::Scale => busy::scale,
            Self::Memory => footprint::memory,
            Self::Start => footprint::start,
            Self::Idle => footprint::idle,
            Self::Fleet => fleet::take,
            Self::Safe => safe::take,
            Self::Api => api::take,
            Self::Notifiers => notifiers::take,
        };
        crate::embedded::apart(|| take(setup, report))?;
        println!();
        Ok(())
    }
}
