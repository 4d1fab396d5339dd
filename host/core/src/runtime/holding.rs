//! Hands a plugin its outputs so that those which hold are written only while something asks for them.
//!
//! The plugin must be given a value for each. So the gate withholds what it writes for the others.

use std::collections::HashMap;

use super::provider::Provider;
use crate::channel::Layout;
use crate::grant::{Gate, Position};
use crate::plan::{OutputMap, PlannedProvider};
use crate::sandbox::{Failure, Instance, Outputs, WriteCall};
use crate::scan::Port;

pub(super) struct Holding<'a> {
    /// `None` if no output holds.
    map: Option<&'a OutputMap>,
    gate: Gate,
    /// For each output: whether it is withheld, and what the plugin was last given.
    given: Vec<(bool, f64)>,
    packed: Outputs,
}

impl<'a> Holding<'a> {
    /// The gate swallows what has a safe value by itself.
    pub(super) fn needs_map_on_standby(plan: &PlannedProvider) -> bool {
        !plan.settings.grants.iter().all(|grant| grant.scope.guards_all())
    }

    /// Covers `initialize`, in which many drivers clear their outputs. On standby that must reach
    /// none of them, since another instance is driving.
    pub(super) fn before_initialize(Provider { plan, .. }: &Provider, gate: &Gate) {
        if gate.position() == Position::Standby && Self::needs_map_on_standby(plan) {
            let map = plan.output_map();
            gate.withhold(map.withheld(map.outputs()));
        } else if plan.holding().next().is_some() {
            gate.withhold(plan.output_map().withheld(plan.holding()));
        }
    }

    pub(super) fn new(Provider { plan, .. }: &'a Provider, gate: &Gate, port: &Port) -> Self {
        let map = plan.holding().next().map(|_| plan.output_map());
        gate.withhold(map.map(|map| map.withheld(plan.holding())).unwrap_or_default());
        let outputs = port.outputs().iter().zip(port.layout.outputs()).zip(&port.safe);
        let given = outputs.map(|((cell, output), safe)| {
            (safe.is_none(), cell.last_value().unwrap_or(output.near_zero()))
        });
        Self { map, gate: gate.clone(), given: given.collect(), packed: port.layout.pack([]) }
    }

    /// Calls `export` with `wanted`, in which NaN stands for an output to leave alone.
    pub(super) fn call(
        &mut self,
        export: WriteCall,
        instance: &mut Instance,
        layout: &Layout,
        wanted: &[f64],
    ) -> Result<(), Failure> {
        let Some(map) = self.map else {
            layout.pack_into(&mut self.packed, wanted.iter().copied());
            return export(instance, &self.packed);
        };
        let names = || layout.outputs().iter().map(|output| output.name.as_str());
        if self.given.iter().zip(wanted).any(|((withheld, _), value)| *withheld != value.is_nan()) {
            self.outdate_cache(map, instance, layout, wanted)?;
            let left = names().zip(wanted).filter(|(_, value)| value.is_nan());
            self.gate.withhold(map.withheld(left.map(|(name, _)| name)));
        }
        for ((name, &value), given) in names().zip(wanted).zip(&mut self.given) {
            let left = value.is_nan().then(|| map.placeholder(name).unwrap_or(given.1));
            *given = (left.is_some(), left.unwrap_or(value));
        }
        if wanted.iter().all(|value| value.is_nan()) && !names().all(|name| map.can_withhold(name))
        {
            return Ok(());
        }
        layout.pack_into(&mut self.packed, self.given.iter().map(|(_, value)| *value));
        export(instance, &self.packed)
    }

    /// The plugin takes what was withheld for written, and may skip a first real write of the same
    /// value. So it is given another first, which is withheld too.
    fn outdate_cache(
        &self,
        map: &OutputMap,
        instance: &mut Instance,
        layout: &Layout,
        wanted: &[f64],
    ) -> Result<(), Failure> {
        let mut any = false;
        let outputs = layout.outputs().iter().zip(&self.given).zip(wanted);
        let values = layout.pack(outputs.map(|((output, &(withheld, last)), &value)| {
            let other =
                map.other_value(&output.name, value).filter(|_| withheld && !value.is_nan());
            any |= other.is_some();
            // One that is only now left alone keeps its value, since the gate would let a change through.
            other.unwrap_or(if withheld || value.is_nan() { last } else { value })
        }));
        if any { instance.write_outputs(&values) } else { Ok(()) }
    }

    /// Runs an operator's command, which may write anything that the grants allow.
    pub(super) fn lifted<T>(&self, command: impl FnOnce() -> T) -> T {
        let withheld = self.gate.withhold(HashMap::new());
        let outcome = command();
        self.gate.withhold(withheld);
        outcome
    }
}
