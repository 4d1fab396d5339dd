//! Writes a layout as a site file.

use std::collections::BTreeMap;
use std::time::Duration;

use super::layout::{Channel, Layout, Policy, Provider, Role, Term, Writer};
use super::plant::{FILES, SLOTS};
use crate::support::ROOMY;

/// The test guest that traps at any command.
pub const GUEST: &str = "trap-in-command";

/// The `auto-off` that ends within its step.
pub const SHORT_AUTO_OFF: Duration = Duration::from_millis(10);

/// What gets a reload refused, each at a later stage.
#[derive(Clone, Copy, Debug)]
pub enum Flaw {
    Syntax,
    UnknownChannel,
    ProviderCannotStart,
}

/// `units` has the address of each Modbus unit.
pub fn text(layout: &Layout, units: &[String], flaw: Option<Flaw>) -> String {
    let mut text = format!("scan.period = \"{}ms\"\n", layout.period_ms);
    text.extend(layout.providers().map(|provider| provider_table(layout, provider, units)));
    text.extend(layout.writers.iter().map(|(&to, &writer)| writer_table(layout, to, writer)));
    text + match flaw {
        None => "",
        Some(Flaw::Syntax) => "[[link\n",
        Some(Flaw::UnknownChannel) => "[item.\"unit:plant/none\"]\nchannel = \"a.none\"\n",
        Some(Flaw::ProviderCannotStart) => {
            r#"[provider.ungranted]
            plugin = "sysfs"
            config.files = [{ name = "other", path = "other" }]
            grant.files = { sysfs = "files", read = ["trigger"] }"#
        }
    }
}

fn provider_table(layout: &Layout, provider: Provider, units: &[String]) -> String {
    let setup = layout.setup(provider);
    let (name, memory) = (provider.name(), if setup.swapped { 32 } else { 64 });
    let own = match provider {
        Provider::A | Provider::B => modbus_keys(layout, provider, &units[setup.device]),
        Provider::Files | Provider::Guest => file_keys(layout, provider),
    };
    format!("[provider.{name}]\n{ROOMY}memory = \"{memory}MiB\"\nrestart-delay = \"1ms\"\n{own}\n")
}

fn modbus_keys(layout: &Layout, provider: Provider, unit: &str) -> String {
    let inputs = Role::INPUTS.map(|role| (role, Channel(provider, role).address()));
    let mut points = inputs
        .map(|(role, at)| format!("{{ name = {:?}, at = \"d{at}\" }},", role.name()))
        .concat();
    let mut safe = String::new();
    for (Channel(_, role), point) in layout.outputs().filter(|(output, _)| output.0 == provider) {
        let (name, (at, bit)) = (role.name(), SLOTS[point.slot]);
        let bit = bit.map(|bit| format!(", bit = {bit}")).unwrap_or_default();
        points += &format!("{{ name = {name:?}, at = {at:?}{bit}, output = true }},");
        safe += match role {
            Role::Valve => "safe.valve = true\n",
            Role::Heat => "safe.heat = \"hold\"\n",
            _ => "",
        };
    }
    let granted = layout.granted(provider).into_iter().map(|it| (SLOTS[it.slot].0, it.safe()));
    format!(
        r#"plugin = "modbus"
        {safe}config.points = [{points}]
        [provider.{}.grant.link]
        modbus = "tcp:{unit}"
        reply-timeout = "10s"
        read = ["d0-3"]
        {}"#,
        provider.name(),
        write_keys(granted.collect()),
    )
}

/// These providers are hardly ever read, which spares CPU time. Outputs must follow at once all the same.
fn file_keys(layout: &Layout, provider: Provider) -> String {
    let plugin = match layout.point(Channel(provider, Role::Lamp)) {
        Some(lamp) => format!(
            r#"plugin = "sysfs"
            config.files = [{{ name = "lamp", path = {:?}, type = "digital", output = true }}]"#,
            FILES[lamp.slot]
        ),
        None => {
            let policy = match layout.policy {
                Policy::Restart => "quarantine-after = \"never\"",
                Policy::Quarantine => "quarantine-after = 1",
                Policy::Stop => "quarantine-after = \"never\"\non-fault = \"stop\"",
            };
            format!("plugin = {GUEST:?}\n{policy}")
        }
    };
    let granted = layout.granted(provider).into_iter().map(|it| (FILES[it.slot], it.safe()));
    format!(
        r#"{plugin}
        period = "60s"
        [provider.{}.grant.files]
        sysfs = "files"
        read = ["trigger"]
        {}"#,
        provider.name(),
        write_keys(granted.collect()),
    )
}

fn write_keys(safe_values: BTreeMap<&str, Option<u16>>) -> String {
    let mut keys = format!("write = {:?}\n", Vec::from_iter(safe_values.keys()));
    for (address, value) in safe_values {
        let value = value.map_or("\"hold\"".into(), |value| value.to_string());
        keys += &format!("safe.{address} = {value}\n");
    }
    keys
}

fn writer_table(layout: &Layout, to: Channel, writer: Writer) -> String {
    let link =
        |from, mode| format!("[[link]]\nfrom = \"{from:?}\"\nto = \"{to:?}\"\nmode = {mode:?}\n");
    match writer {
        Writer::Follow(from) => link(from, "follow"),
        Writer::Flip(from) => link(from, "flip-rising"),
        Writer::Item(term) => {
            let auto_off = match term {
                Term::Never => String::new(),
                Term::Late => "auto-off = \"24h\"\n".into(),
                Term::Soon => format!("auto-off = \"{}ms\"\n", SHORT_AUTO_OFF.as_millis()),
            };
            let id = layout.unit_id(to);
            format!("[item.{id:?}]\nchannel = \"{to:?}\"\naction-timeout = \"60s\"\n{auto_off}")
        }
    }
}
