//! Every route that takes a bearer key. A handler only translates: the control layer decides.

mod actions;
mod channels;
mod debts;
#[cfg(feature = "uc-api")]
mod devices;
mod events;
mod fleet;
#[cfg(feature = "history")]
mod history;
mod items;
mod login;
#[cfg(feature = "prometheus")]
mod metrics;
mod modbus;
mod notifiers;
mod plugins;
mod providers;
mod scan;
mod site;

use super::route::Route;

/// What is listed here is guarded, documented, and tested with each role.
pub(super) fn all() -> Vec<Route> {
    let groups = [
        channels::routes(),
        items::routes(),
        actions::routes(),
        providers::routes(),
        debts::routes(),
        plugins::routes(),
        scan::routes(),
        site::routes(),
        fleet::routes(),
        login::routes(),
        modbus::routes(),
        #[cfg(feature = "uc-api")]
        devices::routes(),
        events::routes(),
        notifiers::routes(),
        #[cfg(feature = "prometheus")]
        metrics::routes(),
        #[cfg(feature = "history")]
        history::routes(),
    ];
    groups.into_iter().flatten().collect()
}
