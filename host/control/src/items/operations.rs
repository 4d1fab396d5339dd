//! What front ends do to items and actions.

use std::time::{Duration, Instant};

use dinrail_host::site::suggest;
use uuid::Uuid;

use super::item::{Context, Item};
use super::spec::{Circuit, Spec, Terminal};
use super::{
    Action, ActionRequest, ActionStatus, Definition, Driver, ItemId, ItemKind, ItemState,
    ItemValue, Logic, Target, parse,
};
use crate::{Caller, ChannelState, Control, Error, Result, Role};

const LONGEST_TEXT: usize = 1024;

impl Control {
    /// Every item that the caller may see: those that the site file names, the channels' own, and
    /// then the mirrored ones.
    pub fn items(&self, caller: &Caller) -> Vec<ItemState> {
        let channels = self.channels(caller);
        let engine = self.items.shared.engine.lock();
        let visible = engine.definitions.all().filter(|item| caller.may_read(&item.id));
        let mut items: Vec<_> =
            visible.filter_map(|item| engine.items.get(&item.id)?.state().cloned()).collect();
        drop(engine);
        items.extend(channels.iter().map(own_state));
        items.extend(self.mirrors.states(caller));
        items
    }

    /// One item.
    pub fn item(&self, caller: &Caller, id: &ItemId) -> Result<ItemState> {
        let named = self.named(caller, id, |item| item.state().cloned()).flatten();
        match named.or_else(|| self.mirrors.state(caller, id)) {
            Some(state) => Ok(state),
            None => self.own_channel(caller, id).map(|channel| own_state(&channel)),
        }
    }

    /// Whether the site file names this item.
    pub fn is_named_item(&self, id: &ItemId) -> bool {
        self.named(&Caller::local(), id, |_| ()).is_some()
    }

    /// What one item is.
    pub fn item_definition(&self, caller: &Caller, id: &ItemId) -> Result<Definition> {
        let named = self.named(caller, id, |item| item.spec.definition.clone());
        match named.or_else(|| self.mirrors.definition(caller, id)) {
            Some(definition) => Ok(definition),
            None => self.own_channel(caller, id).map(|channel| own_definition(&channel)),
        }
    }

    /// What each of [`Self::items`] is.
    pub fn item_definitions(&self, caller: &Caller) -> Vec<Definition> {
        let own: Vec<_> = self.channels(caller).iter().map(own_definition).collect();
        let mirrored = self.mirrors.definitions(caller);
        let engine = self.items.shared.engine.lock();
        engine
            .definitions
            .all()
            .filter(|item| caller.may_read(&item.id))
            .cloned()
            .chain(own)
            .chain(mirrored)
            .collect()
    }

    /// The site file's drivers, of the providers that the caller may see.
    pub fn drivers(&self, caller: &Caller) -> Vec<Driver> {
        let mut drivers = self.items.shared.engine.lock().definitions.drivers.clone();
        drivers.retain(|driver| {
            driver.id.split_once('.').is_some_and(|(provider, _)| caller.may_see_provider(provider))
        });
        drivers
    }

    /// Records a state for an item that has no channel, or tells a motor its position. Empty text
    /// removes the value. With neither a status nor a value it does nothing, since channels are
    /// read all the time.
    pub fn update_item(
        &self,
        caller: &Caller,
        id: &ItemId,
        status: Option<i32>,
        value: Option<ItemValue>,
    ) -> Result<()> {
        let shown = status.map(|status| format!(" to {status}")).unwrap_or_default();
        self.audited(caller, format!("update {id}{shown}{}", with(&value)), || {
            self.needs_item(caller, id)?;
            check_value(&value)?;
            if status.is_none() && value.is_none() && !self.is_named_item(id) {
                return Ok(());
            }
            self.operate_named(id, |item, context| item.update(status, value, context.now))
        })
    }

    /// Gives a unit an action, and waits up to `wait` for it to end. An action that is refused or
    /// fails is not an error: its status tells.
    pub fn act(
        &self,
        caller: &Caller,
        id: &ItemId,
        request: ActionRequest,
        wait: Duration,
    ) -> Result<Action> {
        let target = match &request.status {
            Target::Status(status) => status.to_string(),
            Target::Label(label) => label.clone(),
        };
        let mut submitted = None;
        let outcome = self.audited(
            caller,
            format!("action {id} to {target}{}", with(&request.value)),
            || {
                let action = submitted.insert(self.submit(caller, id, request)?);
                match (action.status, &action.reason) {
                    (ActionStatus::Refused | ActionStatus::Failed, Some(why)) => {
                        Err(Error::Conflict(why.clone()))
                    }
                    _ => Ok(action.clone()),
                }
            },
        );
        let mut action = submitted.map_or(outcome, Ok)?;

        let shared = &self.items.shared;
        let (mut engine, began) = (shared.engine.lock(), Instant::now());
        while let Some(latest) = engine.ledger.get(action.id) {
            action.clone_from(latest);
            if action.status.is_final() || began.elapsed() >= wait {
                break;
            }
            shared.progress.wait_for(&mut engine, wait.saturating_sub(began.elapsed()));
        }
        Ok(action)
    }

    fn submit(&self, caller: &Caller, id: &ItemId, request: ActionRequest) -> Result<Action> {
        self.needs_unit(caller, id)?;
        check_value(&request.value)?;
        if let Some(courier) = self.mirrors.courier(id) {
            return self.send_action(caller, id, request, &*courier);
        }
        let own = (!self.is_named_item(id)).then(|| self.own_channel(caller, id)).transpose()?;
        if let Some(ChannelState { name, writer: Some(writer), .. }) = own {
            return Err(dinrail_host::Error::Taken { name, writer }.into());
        }
        self.items.shared.change(|engine| {
            if let Some(channel) = &own {
                engine.admit(own_spec(channel));
            }
            // An action that a stop or a failure has ended must not take the new one with it.
            engine.with(id, |_, _| ());
            let action = engine
                .with(id, |item, context| item.submit(request, context))
                .ok_or_else(|| gone(id))??;
            engine.ledger.get(action).cloned().ok_or_else(|| gone(id))
        })
    }

    /// One action, running or recent.
    pub fn action(&self, caller: &Caller, id: Uuid) -> Result<Action> {
        let mut engine = self.items.shared.engine.lock();
        engine.ledger.forget_old(Instant::now());
        let action = engine.ledger.get(id).filter(|action| caller.may_read(&action.item)).cloned();
        action.ok_or_else(|| {
            Error::NotFound(format!(
                "there is no action {id}; ended ones are kept for up to an hour"
            ))
        })
    }

    /// The running and recent actions that the caller may see, oldest first.
    pub fn actions(&self, caller: &Caller) -> Vec<Action> {
        let mut engine = self.items.shared.engine.lock();
        engine.ledger.forget_old(Instant::now());
        engine.ledger.all().filter(|action| caller.may_read(&action.item)).cloned().collect()
    }

    /// Stops a running action, or cancels a queued one.
    pub fn terminate(&self, caller: &Caller, id: Uuid) -> Result<()> {
        let action = self.action(caller, id);
        let of = action.as_ref().map(|action| format!(" of {}", action.item)).unwrap_or_default();
        self.audited(caller, format!("terminate the action {id}{of}"), || {
            caller.needs_role(Role::Operator)?;
            let unit = action?.item;
            caller.needs_write(&unit)?;
            if let Some(courier) = self.mirrors.courier(&unit) {
                return courier.terminate(id).map_err(Error::Conflict);
            }
            let ended =
                self.operate(&unit, |item, context| item.terminate(id, &ended_by(caller), context));
            ended.unwrap_or_else(|| Err(gone(&unit)))
        })
    }

    /// Cancels a unit's queued actions.
    pub fn clear_queue(&self, caller: &Caller, id: &ItemId) -> Result<()> {
        self.audited(caller, format!("clear the queue of {id}"), || {
            self.needs_unit(caller, id)?;
            self.needs_own(id)?;
            self.operate(id, |item, context| item.clear_queue(&ended_by(caller), context));
            Ok(())
        })
    }

    /// Cancels a unit's queued actions, and stops its running one. It returns false if one runs
    /// on, because the unit does not allow termination.
    pub fn kill(&self, caller: &Caller, id: &ItemId) -> Result<bool> {
        self.audited(caller, format!("end the actions of {id}"), || {
            self.needs_unit(caller, id)?;
            self.needs_own(id)?;
            let all_ended = self.operate(id, |item, context| {
                item.clear_queue(&ended_by(caller), context);
                let running = item.actor.running().map(|order| order.id);
                running
                    .is_none_or(|action| item.terminate(action, &ended_by(caller), context).is_ok())
            });
            Ok(all_ended.unwrap_or(true))
        })
    }

    /// Lets a named unit take actions, or not. One that is disabled stays so through restarts.
    pub fn enable_actions(&self, caller: &Caller, id: &ItemId, enabled: bool) -> Result<()> {
        let verb = if enabled { "enable" } else { "disable" };
        self.audited(caller, format!("{verb} the actions of {id}"), || {
            self.needs_unit(caller, id)?;
            self.needs_own(id)?;
            match (self.is_named_item(id), enabled) {
                (true, _) => self.items.enable(&[(id.clone(), enabled)]),
                (false, true) => Ok(()),
                (false, false) => Err(not_named(id)),
            }
        })
    }

    /// Starts or ends an item's maintenance, during which its state is not updated.
    pub fn set_maintenance(&self, caller: &Caller, id: &ItemId, on: bool) -> Result<()> {
        let verb = if on { "start" } else { "end" };
        self.audited(caller, format!("{verb} the maintenance of {id}"), || {
            self.needs_item(caller, id)?;
            self.operate_named(id, |item, context| item.set_maintenance(on, context.now))
        })
    }

    fn named<T>(&self, caller: &Caller, id: &ItemId, look: impl FnOnce(&Item) -> T) -> Option<T> {
        let engine = self.items.shared.engine.lock();
        engine
            .items
            .get(id)
            .filter(|item| item.spec.definition.named && caller.may_read(id))
            .map(look)
    }

    fn operate<T>(
        &self,
        id: &ItemId,
        operation: impl FnOnce(&mut Item, &mut Context) -> T,
    ) -> Option<T> {
        self.items.shared.change(|engine| engine.with(id, operation))
    }

    fn operate_named(
        &self,
        id: &ItemId,
        operation: impl FnOnce(&mut Item, &mut Context) -> Result<()>,
    ) -> Result<()> {
        self.needs_own(id)?;
        let outcome = self.operate(id, |item, context| {
            item.spec.definition.named.then(|| operation(item, context))
        });
        outcome.flatten().unwrap_or_else(|| Err(not_named(id)))
    }

    /// The channel whose own item this is.
    fn own_channel(&self, caller: &Caller, id: &ItemId) -> Result<ChannelState> {
        let channel = self.channel(caller, &id.path().replacen('/', ".", 1)).ok();
        channel.filter(|channel| ItemId::of_channel(&channel.name, channel.kind) == *id).ok_or_else(
            || {
                let known: Vec<String> =
                    self.items(caller).iter().map(|item| item.id.to_string()).collect();
                let fix = suggest(&id.to_string(), known.iter().map(String::as_str));
                Error::NotFound(format!("there is no item {id}; {fix}"))
            },
        )
    }

    fn needs_item(&self, caller: &Caller, id: &ItemId) -> Result<()> {
        caller.needs_write(id)?;
        self.item(caller, id).map(drop)
    }

    fn needs_own(&self, id: &ItemId) -> Result<()> {
        match self.is_mirrored_item(id) {
            true => Err(Error::Conflict(format!("{id} is mirrored; do that on its own host"))),
            false => Ok(()),
        }
    }

    fn needs_unit(&self, caller: &Caller, id: &ItemId) -> Result<()> {
        self.needs_item(caller, id)?;
        match id.kind() {
            ItemKind::Unit => Ok(()),
            ItemKind::Sensor => {
                Err(Error::Invalid(format!("{id} is a sensor; only units take actions")))
            }
        }
    }
}

fn own_state(channel: &ChannelState) -> ItemState {
    ItemState::of_channel(&channel.name, channel.kind, channel.value, channel.quality)
}

fn own_definition(ChannelState { name, kind, label, unit, .. }: &ChannelState) -> Definition {
    let id = ItemId::of_channel(name, *kind);
    Definition {
        status_labels: parse::default_labels(id.kind()),
        id,
        named: false,
        description: label.clone(),
        location: String::new(),
        unit: unit.clone(),
        logic: Some(if kind.is_output() { Logic::Basic } else { Logic::Sensor }),
        driver: None,
        channels: vec![name.clone()],
        options: Default::default(),
    }
}

fn own_spec(channel: &ChannelState) -> Spec {
    let outputs = vec![Terminal { channel: channel.name.clone(), inverted: false }];
    Spec {
        definition: own_definition(channel),
        circuit: Circuit { outputs, ..Circuit::default() },
        valid: Default::default(),
        expires: None,
        maintenance: None,
        conditioning: Default::default(),
        acting: Default::default(),
        places: Vec::new(),
    }
}

fn check_value(value: &Option<ItemValue>) -> Result<()> {
    match value {
        Some(ItemValue::Text(text)) if text.len() > LONGEST_TEXT => {
            Err(Error::Invalid(format!("a value has at most {LONGEST_TEXT} bytes")))
        }
        Some(ItemValue::Number(number)) if !number.is_finite() => {
            Err(Error::Invalid(format!("a value is text or a finite number, not {number}")))
        }
        _ => Ok(()),
    }
}

fn with(value: &Option<ItemValue>) -> String {
    value.as_ref().map(|value| format!(" with {value}")).unwrap_or_default()
}

fn ended_by(caller: &Caller) -> String {
    format!("it was ended by {}", caller.name())
}

fn gone(id: &ItemId) -> Error {
    Error::NotFound(format!("{id} has just been removed"))
}

fn not_named(id: &ItemId) -> Error {
    Error::Conflict(format!(
        "{id} is a channel's own item; force the channel, or name an [item] over it in the site file"
    ))
}
