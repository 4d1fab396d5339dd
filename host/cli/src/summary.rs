//! The last word of a run: how the scan kept time, and how each provider did.

use dinrail_host::{Host, ProviderStatus, ScanStats};
use serde::Serialize;

use crate::output::STDOUT;

#[derive(Serialize)]
#[serde(tag = "event", rename = "summary")]
pub struct Summary {
    #[serde(flatten)]
    scan: ScanStats,
    providers: Vec<ProviderStatus>,
}

impl Summary {
    pub fn of(host: &Host) -> Self {
        Self { scan: host.stats(), providers: host.providers() }
    }

    pub fn report(&self, json: bool) {
        tracing::info!("{}", self.scan);
        if json {
            STDOUT.send_json(self);
        }
    }
}
