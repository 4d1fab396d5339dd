//! Starts a site, and is the handle by which it is operated and shut down.

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::Value as Json;

use super::debts::Debts;
use super::keeper::OVERDUE;
use super::provider::{Order, Provider, ProviderStatus};
use super::shared::Shared;
use super::wiring::Wiring;
use super::{Debt, DebtStore, Error, Mode, State, overseer};
use crate::channel::{Input, Output, Signal};
use crate::event::{Bus, Event, Logger, Subscription};
use crate::grant::Hardware;
use crate::plan::{Plan, PlannedProvider};
use crate::plugin::Catalog;
use crate::realtime::Rank;
use crate::sandbox::{Export, Ticker};
use crate::scan::{self, Board, Scan, ScanStats};
use crate::site::Site;

/// How long providers get to end their call, and to run `safe-state` and `shutdown`.
pub(super) const FAREWELL: Duration = Duration::from_secs(3);

/// Prepares a [`Host`].
pub struct Builder {
    plan: Plan,
    hardware: Option<Hardware>,
    mode: Mode,
    bus: Bus,
    debts: Vec<Debt>,
    debt_store: Option<Arc<dyn DebtStore>>,
}

/// A running site. Any thread may use it. Dropping it shuts the site down.
pub struct Host {
    pub(super) shared: Arc<Shared>,
    /// Held through a reload or the shutdown; `None` after the latter.
    pub(super) helpers: Mutex<Option<Helpers>>,
}

pub(super) struct Helpers {
    dispatcher: JoinHandle<()>,
    logger: Logger,
}

impl Builder {
    /// Uses these devices rather than the machine's own.
    #[must_use]
    pub fn hardware(self, hardware: Hardware) -> Self {
        Self { hardware: Some(hardware), ..self }
    }

    /// Starts in this mode, whatever the site file says.
    #[must_use]
    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// Takes on what an earlier host still owed.
    #[must_use]
    pub fn debts(self, debts: Vec<Debt>) -> Self {
        Self { debts, ..self }
    }

    /// Keeps `store` told of what a later host would have to take on.
    #[must_use]
    pub fn debt_store(self, store: Arc<dyn DebtStore>) -> Self {
        Self { debt_store: Some(store), ..self }
    }

    /// The host's events from the very first.
    pub fn subscribe(&self) -> Subscription {
        self.bus.subscribe()
    }

    /// The same without the changes of channels, which cost the scan a little while anyone wants them.
    pub fn subscribe_without_channels(&self) -> Subscription {
        self.bus.subscribe_without_channels()
    }

    /// Makes the outputs safe and starts the providers. It does not wait for any device.
    pub fn start(self) -> Result<(Host, Scan), Error> {
        let Self { plan, hardware, mode, bus, debts, debt_store } = self;
        let hardware = hardware.unwrap_or_else(Hardware::linux);
        let ticker = Ticker::get()?;
        let board = Arc::new(Board::default());
        board.set_mode(mode);
        let (changes, dispatcher) = scan::start_dispatcher(board.clone(), &bus)?;
        let helpers =
            Helpers { dispatcher, logger: Logger::start(bus.subscribe_without_channels())? };
        let shared = Arc::new(Shared {
            board: board.clone(),
            debts: Debts::new(hardware.clone(), bus.clone(), plan.site.scan.real_time.clone()),
            bus,
            hardware,
            ports: Default::default(),
            real_time: plan.site.scan.real_time.clone(),
            wiring: Wiring::new(plan.site.clone()).into(),
            providers: Mutex::default(),
            departing: Mutex::default(),
            switching: Mutex::default(),
        });
        // From here on, an early return shuts down what has been started.
        let host = Host { shared: shared.clone(), helpers: Some(helpers).into() };
        shared.warn_of(&plan);
        shared.bus.emit(Event::Mode { mode, reason: None });

        let mut refused = shared.real_time.apply(ticker.thread(), Rank::Scan);
        refused.extend(shared.real_time.lock_pages());
        if !refused.is_empty() {
            shared.warn(format!("running without these [scan] settings: {}", refused.join("; ")));
        }
        for planned in plan.providers {
            let provider = Provider::spawn(planned, &shared, None)?;
            shared.providers.lock().push(provider);
        }
        shared.debts.assume(&debts)?;
        shared.debts.keep_in(debt_store);
        host.launch();
        let overseen = shared.clone();
        std::thread::Builder::new()
            .name("overseer".into())
            .spawn(move || overseer::run(&overseen))?;

        let real_time = shared.real_time.clone();
        let on_first_scan = move || drop(real_time.enter(Rank::Scan));
        let on_drop = move || shared.end_run(Some("the scan has ended".into()));
        Ok((host, Scan::new(board, changes, ticker, on_first_scan, on_drop)))
    }
}

impl Host {
    /// Finds a site's plugins, checks it, and starts it on this machine's devices.
    pub fn open(site: Site) -> Result<(Self, Scan), Error> {
        let catalog = Catalog::for_site(&site)?;
        Self::builder(Plan::new(site, &catalog)?).start()
    }

    /// For more say in how a site starts.
    pub fn builder(plan: Plan) -> Builder {
        let (mode, bus) = (plan.site.scan.start, Bus::default());
        Builder { mode, plan, hardware: None, bus, debts: Vec::new(), debt_store: None }
    }

    /// Resolves an input, such as `"skid.start"`.
    ///
    /// A provider that must ask its device for its channels may not have declared them yet. Any name
    /// resolves then, and reads `stale` until the provider has a channel of that name and type.
    pub fn input<T: Signal>(&self, name: &str) -> Result<Input<T>, Error> {
        self.shared.wiring.lock().resolve_channel(name, T::INPUT).map(Input::new)
    }

    /// Resolves an output, and makes the handle its one writer.
    pub fn output<T: Signal>(&self, name: &str) -> Result<Output<T>, Error> {
        self.shared.wiring.lock().claim(name, T::OUTPUT)
    }

    /// How each provider is doing.
    pub fn providers(&self) -> Vec<ProviderStatus> {
        self.shared.site_providers().iter().map(|provider| provider.status()).collect()
    }

    /// How the scan has kept time.
    pub fn stats(&self) -> ScanStats {
        self.shared.board.tally.stats()
    }

    /// The events from now on.
    pub fn subscribe(&self) -> Subscription {
        self.shared.bus.subscribe()
    }

    /// The same without the changes of channels.
    pub fn subscribe_without_channels(&self) -> Subscription {
        self.shared.bus.subscribe_without_channels()
    }

    /// Each provider's settings and plugin.
    pub fn plans(&self) -> Vec<PlannedProvider> {
        self.shared.site_providers().iter().map(|provider| provider.plan.clone()).collect()
    }

    /// The site that is running.
    pub fn site(&self) -> Arc<Site> {
        self.shared.wiring.lock().site().clone()
    }

    /// Whether the site is in run or in stop.
    pub fn mode(&self) -> Mode {
        self.shared.board.mode()
    }

    /// Puts the site in run or in stop. In stop, no write that departs from the safe values starts
    /// once this has returned.
    pub fn set_mode(&self, mode: Mode) {
        self.shared.order_mode(mode, None);
    }

    /// The last mode that [`Self::set_mode`] or a provider's `on-fault` asked for, which is what a
    /// later host should start in. A shutdown does not change it.
    pub fn ordered_mode(&self) -> Option<Mode> {
        self.shared.switching.lock().ordered
    }

    /// Starts a provider afresh through its safe state. This also ends a quarantine.
    pub fn restart(&self, provider: &str) -> Result<(), Error> {
        self.provider(provider)?.order(Order::Restart);
        Ok(())
    }

    /// Runs one of a provider's commands between its turns in the scan. Each has `help`.
    pub fn command(&self, provider: &str, name: &str, arguments: Json) -> Result<Json, Error> {
        let provider = self.provider(provider)?;
        let (reply, answer) = mpsc::sync_channel(1);
        provider.order(Order::Command { name: name.into(), arguments, reply });
        // It may first have to finish starting.
        let patience = 4 * provider.plan.settings.limits.for_export(Export::Command).1;
        let answer =
            answer.recv_timeout(patience).unwrap_or_else(|_| Err("it does not answer".into()));
        answer.map_err(|reason| Error::Provider { provider: provider.name().into(), reason })
    }

    /// Makes the outputs safe, shuts the providers down, and ends the scan and the subscriptions.
    ///
    /// It returns within seconds whatever a provider or device does. The error names the grants
    /// whose outputs were driven and could not be made safe.
    pub fn shutdown(&self) -> Result<(), Error> {
        // The outputs do not wait for a reload to end.
        self.shared.end_run(None);
        let mut helpers = self.helpers.lock();
        let Some(Helpers { dispatcher, logger }) = helpers.take() else { return Ok(()) };

        let providers = self.shared.providers();
        providers.iter().for_each(|provider| provider.finish());
        let deadline = Instant::now() + FAREWELL;
        providers.iter().for_each(|provider| provider.wait_until_left_or_warn(deadline));
        let debts = &self.shared.debts;
        debts.keepers().iter().for_each(|keeper| keeper.request());
        let unconfirmed = debts.confirm(Instant::now() + OVERDUE);
        debts.keep_in(None);
        debts.leave_unpaid();
        debts.close(false);
        for provider in &providers {
            provider.reporter.tell_of_dropped();
            provider.set_state(State::Stopped, None);
        }
        self.shared.board.end();
        self.shared.providers.lock().clear();
        dispatcher.thread().unpark();
        let _ = dispatcher.join();
        self.shared.bus.close();
        logger.wait_briefly();
        Error::unless_safe(unconfirmed)
    }

    fn launch(&self) {
        let providers = self.shared.providers();
        providers.iter().for_each(|provider| provider.write_safe_values());
        let mut wiring = self.shared.wiring.lock();
        providers.iter().for_each(|provider| provider.attach_as_planned(&mut wiring));
        wiring.publish(&self.shared);
        providers.iter().for_each(|provider| provider.order(Order::Start(Vec::new())));
    }

    pub(super) fn provider(&self, name: &str) -> Result<Arc<Provider>, Error> {
        self.shared.wiring.lock().check_provider(name)?;
        let found =
            self.shared.site_providers().into_iter().find(|provider| provider.name() == name);
        found.ok_or_else(|| Error::Provider {
            provider: name.into(),
            reason: "it has been shut down".into(),
        })
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // The subscribers have been told of each failure.
        let _ = self.shutdown();
    }
}
