//! What the site file says, and the edits that a reload makes to it.

use std::collections::BTreeMap;
use std::fmt;

use super::plant::{FILES, Point, SET_POINT, SLOTS, UNITS, VALVE};

/// `A` and `B` are `modbus` providers, `Files` is a `sysfs` one, and `Guest` traps when told to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Provider {
    A,
    B,
    Files,
    Guest,
}

impl Provider {
    pub const ALL: [Self; 4] = [Self::A, Self::B, Self::Files, Self::Guest];
    pub const MODBUS: [Self; 2] = [Self::A, Self::B];

    pub fn name(self) -> &'static str {
        ["a", "b", "files", "guest"][self as usize]
    }

    pub fn is_modbus(self) -> bool {
        self < Self::Files
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Button,
    Switch,
    Pump,
    Fan,
    /// It opens to be safe.
    Valve,
    /// A number whose safe value is `"hold"`.
    Heat,
    Lamp,
    Relay,
}

impl Role {
    pub const INPUTS: [Self; 2] = [Self::Button, Self::Switch];

    pub fn name(self) -> &'static str {
        ["button", "switch", "pump", "fan", "valve", "heat", "lamp", "relay"][self as usize]
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Channel(pub Provider, pub Role);

impl Channel {
    pub fn is_input(self) -> bool {
        self.1 < Role::Pump
    }

    /// For an input: which of a unit's discrete inputs it is.
    pub fn address(self) -> usize {
        2 * self.0 as usize + self.1 as usize
    }

    pub fn name(self) -> String {
        [self.0.name(), self.1.name()].join(".")
    }
}

impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name())
    }
}

/// When a request or a force ends by itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Term {
    Never,
    /// Not while the test runs.
    Late,
    /// Before its step is over.
    Soon,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Writer {
    Follow(Channel),
    Flip(Channel),
    /// A unit with this `auto-off`.
    Item(Term),
}

/// What follows a fault of the guest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Policy {
    Restart,
    Quarantine,
    Stop,
}

#[derive(Clone, Copy, Debug)]
pub enum Edit {
    /// Changes a limit, so that another instance takes over.
    Swap(Provider),
    /// Switches its grant between every slot and those in use.
    Regrant(Provider),
    /// Adds an output or moves it. Another that has the slot takes its old one.
    Place(Channel, usize),
    RemoveOutput(Channel),
    /// A provider that has this unit takes its old one.
    MoveToUnit(Provider, usize),
    Add(Provider),
    Remove(Provider),
    SetWriter(Channel, Option<Writer>),
    PeriodMs(u8),
    OnFault(Policy),
}

#[derive(Clone, Copy, PartialEq)]
pub struct Setup {
    pub present: bool,
    pub device: usize,
    pub wide_grant: bool,
    pub swapped: bool,
}

#[derive(Clone, PartialEq)]
pub struct Layout {
    setups: [Setup; 4],
    /// Those of a provider that was removed are kept for its return.
    slots: BTreeMap<Channel, usize>,
    pub writers: BTreeMap<Channel, Writer>,
    pub period_ms: u8,
    pub policy: Policy,
}

impl Layout {
    pub fn first() -> Self {
        use {Provider::*, Role::*};
        let setup =
            |device, wide_grant| Setup { present: true, device, wide_grant, swapped: false };
        Self {
            setups: [setup(0, true), setup(1, false), setup(UNITS, false), setup(UNITS, false)],
            slots: BTreeMap::from([
                (Channel(A, Pump), 3),
                (Channel(A, Fan), 1),
                (Channel(A, Valve), VALVE),
                (Channel(B, Pump), 0),
                (Channel(B, Fan), 4),
                (Channel(Files, Lamp), 0),
                (Channel(Guest, Relay), 2),
            ]),
            writers: BTreeMap::from([
                (Channel(A, Fan), Writer::Item(Term::Soon)),
                (Channel(B, Pump), Writer::Flip(Channel(A, Button))),
                (Channel(Files, Lamp), Writer::Follow(Channel(B, Switch))),
            ]),
            period_ms: 10,
            policy: Policy::Restart,
        }
    }

    pub fn setup(&self, provider: Provider) -> Setup {
        self.setups[provider as usize]
    }

    pub fn providers(&self) -> impl Iterator<Item = Provider> {
        Provider::ALL.into_iter().filter(|&provider| self.setup(provider).present)
    }

    pub fn inputs(&self) -> impl Iterator<Item = Channel> {
        let modbus = self.providers().filter(|provider| provider.is_modbus());
        modbus.flat_map(|provider| Role::INPUTS.map(|role| Channel(provider, role)))
    }

    pub fn outputs(&self) -> impl Iterator<Item = (Channel, Point)> {
        self.slots.iter().filter_map(|(&output, &slot)| {
            let Setup { present, device, .. } = self.setup(output.0);
            present.then_some((output, Point { device, slot }))
        })
    }

    pub fn point(&self, output: Channel) -> Option<Point> {
        let Setup { present, device, .. } = self.setup(output.0);
        self.slots.get(&output).filter(|_| present).map(|&slot| Point { device, slot })
    }

    pub fn has(&self, channel: Channel) -> bool {
        self.setup(channel.0).present && (channel.is_input() || self.slots.contains_key(&channel))
    }

    /// What a provider's grant lets it write.
    pub fn granted(&self, provider: Provider) -> Vec<Point> {
        let Setup { device, wide_grant, .. } = self.setup(provider);
        let own = self.slots.iter().filter(|(output, _)| output.0 == provider);
        let used: Vec<usize> = own.map(|(_, &slot)| slot).collect();
        let slots = match provider {
            Provider::A | Provider::B => {
                let in_use = |slot: usize| used.iter().any(|&it| SLOTS[it].0 == SLOTS[slot].0);
                (0..SLOTS.len())
                    .filter(|&slot| wide_grant || slot >= VALVE || in_use(slot))
                    .collect()
            }
            Provider::Files if wide_grant => vec![0, 1],
            Provider::Files | Provider::Guest => used,
        };
        slots.into_iter().map(|slot| Point { device, slot }).collect()
    }

    /// `None` if the edit makes no sense in this site.
    pub fn edit(&mut self, edit: Edit) -> Option<()> {
        match edit {
            Edit::Swap(provider) => self.setups[provider as usize].swapped ^= true,
            Edit::Regrant(provider) => self.setups[provider as usize].wide_grant ^= true,
            Edit::Place(output, slot) => {
                let mut others = self.slots.iter();
                let holder = others.find(|&(other, &it)| other.0 == output.0 && it == slot);
                if let Some((&holder, _)) = holder {
                    self.slots.insert(holder, *self.slots.get(&output)?);
                }
                self.slots.insert(output, slot);
            }
            Edit::RemoveOutput(output) => drop(self.slots.remove(&output)?),
            Edit::MoveToUnit(provider, unit) => {
                let vacated = self.setup(provider).device;
                for holder in self.setups.iter_mut().filter(|setup| setup.device == unit) {
                    holder.device = vacated;
                }
                self.setups[provider as usize].device = unit;
            }
            Edit::Add(provider) | Edit::Remove(provider) => {
                let (setup, adds) =
                    (&mut self.setups[provider as usize], matches!(edit, Edit::Add(_)));
                (std::mem::replace(&mut setup.present, adds) != adds).then_some(())?;
            }
            Edit::SetWriter(output, None) => drop(self.writers.remove(&output)?),
            Edit::SetWriter(output, Some(writer)) => drop(self.writers.insert(output, writer)),
            Edit::PeriodMs(period) => self.period_ms = period,
            Edit::OnFault(policy) => self.policy = policy,
        }
        let mut writers = std::mem::take(&mut self.writers);
        writers.retain(|&output, writer| match *writer {
            Writer::Follow(input) | Writer::Flip(input) => self.has(output) && self.has(input),
            Writer::Item(_) => self.has(output),
        });
        self.writers = writers;
        self.providers().next().map(drop)
    }

    /// The id of the unit that takes an output's actions.
    pub fn unit_id(&self, output: Channel) -> String {
        let group = match self.writers.get(&output) {
            Some(Writer::Item(_)) => "unit:plant/",
            _ => "unit:",
        };
        format!("{group}{}/{}", output.0.name(), output.1.name())
    }
}

/// The slots that an output can have.
pub fn slots_for(role: Role) -> std::ops::Range<usize> {
    match role {
        Role::Pump | Role::Fan => 0..VALVE,
        Role::Valve => VALVE..SET_POINT,
        Role::Heat => SET_POINT..SLOTS.len(),
        Role::Lamp => 0..FILES.len() - 1,
        Role::Button | Role::Switch | Role::Relay => 0..0,
    }
}
