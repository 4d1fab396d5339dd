//! The connection to the broker: made again with back-off, and always begun afresh.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use dinrail_control::items::Uuid;
use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, LastWill, MqttOptions,
    Outgoing, Packet, PubAck, PubComp, QoS, StateError, SubscribeReasonCode,
};
use tokio::runtime::{Builder, Runtime};
use tokio::time::{sleep, timeout};

use super::broker::Broker;
use super::hub::Hub;
use super::outbox::{Parcel, Purpose};
use crate::notifier::authorities;
use crate::notifier::worker::Backoff;

const TICK: Duration = Duration::from_millis(100);
/// How long a stopped notifier goes on sending events before it says goodbye.
const LAST_EVENTS: Duration = Duration::from_secs(1);
/// A connection that lasts this long starts the back-off anew.
const STEADY: Duration = Duration::from_secs(5);
/// Parcels that the client may hold, and that an urgent one so cannot pass.
const HANDED_OVER: usize = 64;

pub(super) fn runtime() -> Result<Runtime, String> {
    let runtime = Builder::new_current_thread().enable_io().enable_time().build();
    runtime.map_err(|error| format!("cannot start a runtime: {error}"))
}

/// Returns once the notifier has stopped.
pub(super) fn keep_up(hub: &Hub, runtime: &Runtime) {
    let (context, mut backoff) = (&hub.context, Backoff::default());
    // The same through reconnections, so that the broker ends the old connection first.
    let client_id = hub.settings.broker.client_id.clone();
    let client_id = client_id.unwrap_or_else(|| client_id_for(&context.host, hub.session));
    loop {
        let began = Instant::now();
        let Err(why) = runtime.block_on(converse(hub, &client_id)) else { return };
        if context.is_stopped() {
            return;
        }
        hub.outbox.broker_is_down();
        hub.lose_the_fleet();
        context.health.offline(why);
        if began.elapsed() > STEADY {
            backoff = Backoff::default();
        }
        if !context.pause(backoff.next_wait()) {
            return;
        }
    }
}

/// Publishes `1` on a connection of its own.
pub(super) fn test(broker: &Broker, topic: String, patience: Duration) -> Result<(), String> {
    let (runtime, id) = (runtime()?, client_id_for("test", Uuid::new_v4()));
    let exchange = async {
        let (client, mut events) = connect(broker, &id, patience, |_| {}).await?;
        let _ = client.try_publish(topic, QoS::AtLeastOnce, false, "1");
        loop {
            match events.poll().await.map_err(explain)? {
                Event::Incoming(Packet::PubAck(_)) => drop(client.try_disconnect()),
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                _ => {}
            }
        }
    };
    let outcome = runtime.block_on(async { timeout(patience, exchange).await });
    // A name's look-up may still be under way.
    runtime.shutdown_background();
    outcome.unwrap_or_else(|_| Err(explain(ConnectionError::NetworkTimeout)))
}

fn client_id_for(name: &str, session: Uuid) -> String {
    format!("dinrail-{name}-{:08x}", session.as_fields().0)
}

/// Tries each of the broker's addresses, until it has accepted the host on one.
async fn connect(
    broker: &Broker,
    client_id: &str,
    patience: Duration,
    adjust: impl Fn(&mut MqttOptions),
) -> Result<(AsyncClient, EventLoop), String> {
    let attempt = async |address| {
        let mut options = broker.options(client_id, address, patience).await?;
        adjust(&mut options);
        let (client, mut events) = AsyncClient::new(options, HANDED_OVER);
        events.network_options.set_tcp_nodelay(true);
        events.network_options.set_connection_timeout(patience.as_secs_f64().ceil() as u64);
        events.poll().await.map(|_| (client, events))
    };
    let mut unreachable = None;
    for address in broker.addresses(patience).await.map_err(|error| error.to_string())? {
        match attempt(address).await {
            Err(error @ (ConnectionError::Io(_) | ConnectionError::NetworkTimeout)) => {
                unreachable.get_or_insert(error);
            }
            outcome => return outcome.map_err(explain),
        }
    }
    Err(unreachable.map_or_else(|| "its name has no address".into(), explain))
}

/// One connection, from its start to its end.
async fn converse(hub: &Hub, client_id: &str) -> Result<(), String> {
    let adjust = |options: &mut MqttOptions| {
        let will = hub.farewell("its connection to the broker was lost");
        options.set_last_will(LastWill::new(will.topic, will.payload, will.qos, will.retain));
        options.set_inflight(hub.settings.window());
    };
    let stopped = async {
        while !hub.context.is_stopped() {
            sleep(TICK).await;
        }
    };
    let (client, mut events) = tokio::select! {
        accepted = connect(&hub.settings.broker, client_id, hub.context.timeout, adjust) => accepted?,
        () = stopped => return Ok(()),
    };

    // Subscribed first, so that nobody who hears of this host asks it in vain.
    let _ = client.try_subscribe_many(hub.topics.filters(&hub.settings));
    hub.outbox.broker_is_up();
    hub.join_the_fleet();
    hub.context.health.online();
    let connection = Connection {
        hub,
        client,
        unsent: RefCell::default(),
        unconfirmed: RefCell::default(),
        is_idle: false.into(),
    };
    // None of these is ever interrupted and resumed, which `poll` would not survive.
    tokio::select! {
        why = connection.listen(&mut events) => Err(why),
        () = connection.speak() => Ok(()),
    }
}

struct Connection<'a> {
    hub: &'a Hub,
    client: AsyncClient,
    /// Of the parcels that the client has yet to write, in order.
    unsent: RefCell<VecDeque<Purpose>>,
    /// Of those that the broker has yet to acknowledge, by packet id.
    unconfirmed: RefCell<HashMap<u16, Purpose>>,
    /// No parcel was left when it last looked.
    is_idle: Cell<bool>,
}

impl Connection<'_> {
    /// Says why the connection ended.
    async fn listen(&self, events: &mut EventLoop) -> String {
        loop {
            match events.poll().await {
                Ok(Event::Incoming(packet)) => self.receive(packet),
                Ok(Event::Outgoing(Outgoing::Publish(id))) => {
                    let Some(purpose) = self.unsent.borrow_mut().pop_front() else { continue };
                    // At QoS 0 nothing more will be heard of it. Otherwise an id comes round again
                    // only once the broker has its earlier packet.
                    let done = match id {
                        0 => Some(purpose),
                        _ => self.unconfirmed.borrow_mut().insert(id, purpose),
                    };
                    self.confirm(done);
                }
                Ok(_) => {}
                Err(error) => return explain(error),
            }
        }
    }

    fn receive(&self, packet: Packet) {
        match packet {
            Packet::Publish(message) => self.hub.receive(&message),
            Packet::PubAck(PubAck { pkid }) | Packet::PubComp(PubComp { pkid }) => {
                self.confirm(self.unconfirmed.borrow_mut().remove(&pkid));
            }
            Packet::SubAck(answer)
                if answer.return_codes.contains(&SubscribeReasonCode::Failure) =>
            {
                let name = &self.hub.context.name;
                tracing::warn!(
                    "notifier {name} was refused a subscription; see the broker's rules"
                );
            }
            _ => {}
        }
    }

    fn confirm(&self, purpose: Option<Purpose>) {
        match purpose {
            Some(Purpose::Clearing(topic)) => self.hub.shelf.lock().note_cleared(&topic),
            Some(purpose) if purpose.is_event() => self.hub.context.health.count_sent(1),
            _ => {}
        }
    }

    /// Sends parcels until the notifier stops, and then says goodbye.
    async fn speak(&self) {
        tokio::select! {
            () = self.send_parcels() => {}
            () = self.keep_time() => {}
        }
        self.send(self.hub.farewell("it has left")).await;
        let _ = self.client.disconnect().await;
        // The broker hangs up once it has read that far.
        sleep(LAST_EVENTS).await;
    }

    async fn send_parcels(&self) {
        loop {
            let parcel = self.hub.next_parcel();
            self.is_idle.set(parcel.is_none());
            match parcel {
                Some(parcel) => self.send(parcel).await,
                None => self.hub.outbox.stirred.notified().await,
            }
        }
    }

    async fn send(&self, Parcel { topic, payload, qos, retain, purpose }: Parcel) {
        self.unsent.borrow_mut().push_back(purpose);
        if self.client.publish(topic, qos, retain, payload).await.is_err() {
            self.unsent.borrow_mut().pop_back();
        }
    }

    async fn keep_time(&self) {
        let (hub, mut announce_at) = (self.hub, Instant::now());
        while !hub.context.is_stopped() {
            if hub.has_news.swap(false, Ordering::Relaxed) || Instant::now() >= announce_at {
                hub.announce();
                announce_at = Instant::now() + hub.settings.announce;
            }
            hub.context.services.fleet.tend(hub);
            sleep(TICK).await;
        }
        let all_is_sent = async {
            while !hub.is_finished.load(Ordering::Acquire) {
                sleep(TICK / 10).await;
            }
            self.is_idle.set(false);
            hub.outbox.stirred.notify_one();
            while !self.is_idle.get() || self.under_way() > 0 {
                sleep(TICK / 10).await;
            }
        };
        let _ = timeout(LAST_EVENTS, all_is_sent).await;
    }

    fn under_way(&self) -> u64 {
        let (unsent, unconfirmed) = (self.unsent.borrow(), self.unconfirmed.borrow());
        unsent.iter().chain(unconfirmed.values()).filter(|it| it.is_event()).count() as u64
    }
}

impl Drop for Connection<'_> {
    fn drop(&mut self) {
        self.hub.context.health.count_dropped(self.under_way());
    }
}

fn explain(error: ConnectionError) -> String {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            "the broker does not admit this host; check user, password and tls-certificate".into()
        }
        ConnectionError::NetworkTimeout
        | ConnectionError::FlushTimeout
        | ConnectionError::MqttState(StateError::AwaitPingResp) => {
            "the broker did not answer in time".into()
        }
        ConnectionError::MqttState(StateError::ConnectionAborted) => {
            "the broker closed the connection".into()
        }
        ConnectionError::MqttState(StateError::Deserialization(error)) => error.to_string(),
        ConnectionError::Io(error) => error.to_string(),
        error => format!("{error}{}", authorities::advice(&error.to_string())),
    }
}
