//! The routes that are not channels. Those that change something must be named in the config.

use dinrail_sdk::config::{Empty, Interval};
use dinrail_sdk::{Commands, Error, Result, Value, json};
use nexus_api::{Grant, Module, Post, reset};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::NexusBmc;
use crate::config::milliseconds;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Command {
    Reset,
    HardReset,
    Shutdown,
    ShutdownTimeout,
    SaveWatchdog,
    SystemSounds,
    UsbHub,
    UsbSlot,
    UsbReset,
    UsbBootloader,
}

impl Command {
    /// Maintenance is done in stop, so these do not wait for run.
    pub fn request(self, grant: &mut Grant) {
        let (method, route) = match self {
            Self::Reset => ("POST", "reset"),
            Self::HardReset => ("POST", "hard_reset"),
            Self::Shutdown => ("POST", "watchdog/shutdown"),
            Self::ShutdownTimeout => ("POST", "watchdog/sw_shutdown_timeout"),
            Self::SaveWatchdog => ("GET", "watchdog/save"),
            Self::UsbHub => ("POST", "usbhub"),
            Self::UsbSlot => ("POST", "usbhub/slot/*"),
            Self::UsbReset => ("POST", "usbhub/reset"),
            Self::UsbBootloader => ("POST", "usb_bootloader"),
            // The same route sounds the buzzer.
            Self::SystemSounds => {
                grant.always_exactly(system_sounds(false));
                return grant.always_exactly(system_sounds(true));
            }
        };
        grant.always(method, route);
    }
}

fn system_sounds(enabled: bool) -> Post {
    ("buzzer", json!({ "mode": u8::from(enabled), "duration": 1 }))
}

#[derive(Deserialize, JsonSchema)]
struct Switch {
    enabled: bool,
}

#[derive(Deserialize, JsonSchema)]
struct Timeout {
    /// From 10 s to 10 min.
    timeout: Interval,
}

#[derive(Deserialize, JsonSchema)]
struct Slot {
    /// From 2 to 8.
    slot: u8,
    enabled: bool,
}

#[derive(Deserialize, JsonSchema)]
struct Bootloader {
    enabled: bool,
    /// Up to an hour.
    timeout: Interval,
}

impl NexusBmc {
    fn module_for(&mut self, command: Command) -> Result<&mut Module> {
        if !self.commands.contains(&command) {
            let name = json!(command);
            return Err(Error::Denied(format!(
                "add {name} to `commands` in the provider's config"
            )));
        }
        Ok(&mut self.module)
    }
}

pub fn list(commands: &mut Commands<NexusBmc>) {
    commands.add("descriptor", "Shows the mainboard's identity", |this, _: Empty| {
        this.module.get::<Value>("descriptor")
    });
    commands.add("usb-devices", "Lists the USB devices by slot", |this, _: Empty| {
        this.module.get::<Value>("usbhub/devices")
    });
    commands.add("reset", "Returns the controller to its initial state", |this, _: Empty| {
        this.module_for(Command::Reset)?.post(reset("reset"))
    });
    commands.add("hard-reset", "Resets the whole NEXUS at once", |this, _: Empty| {
        this.module_for(Command::HardReset)?.post(reset("hard_reset"))
    });
    commands.add("shutdown", "Shuts down, as the power switch does", |this, _: Empty| {
        let post = ("watchdog/shutdown", json!({ "shutdown": "start" }));
        this.module_for(Command::Shutdown)?.post(post)
    });
    commands.add("shutdown-timeout", "Stores how long a shutdown may take", |this, it: Timeout| {
        let body = json!({ "timeout": milliseconds(it.timeout, 10, 600)? });
        this.module_for(Command::ShutdownTimeout)?.post(("watchdog/sw_shutdown_timeout", body))
    });
    commands.add(
        "save-watchdog",
        "Keeps the watchdog's timeout after a reset",
        |this, _: Empty| this.module_for(Command::SaveWatchdog)?.get::<Value>("watchdog/save"),
    );
    commands.add("system-sounds", "Turns the board's own sounds on or off", |this, it: Switch| {
        this.module_for(Command::SystemSounds)?.post(system_sounds(it.enabled))
    });
    commands.add("usb-hub", "Turns the hub on or off, at usb-reset", |this, it: Switch| {
        this.module_for(Command::UsbHub)?.post(("usbhub", json!({ "state": it.enabled })))
    });
    commands.add("usb-slot", "Turns a slot's port on or off, at usb-reset", |this, it: Slot| {
        if !(2..=8).contains(&it.slot) {
            return Err(Error::invalid("give a slot from 2 to 8"));
        }
        let (route, body) = (format!("usbhub/slot/{}", it.slot), json!({ "state": it.enabled }));
        this.module_for(Command::UsbSlot)?.ask(&route, &body)?.confirmed()
    });
    commands.add("usb-reset", "Resets the hub, which drops every USB device", |this, _: Empty| {
        this.module_for(Command::UsbReset)?.post(reset("usbhub/reset"))
    });
    commands.add("usb-bootloader", "Boots from USB at the next reset", |this, it: Bootloader| {
        let body = json!({ "enabled": it.enabled, "timeout": milliseconds(it.timeout, 0, 3600)? });
        this.module_for(Command::UsbBootloader)?.post(("usb_bootloader", body))
    });
}
