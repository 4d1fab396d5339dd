//! A Wiegand reader that the module decodes. Reading does not consume a frame: only a new
//! timestamp marks a new one, and the frame that is there at the start is never replayed.

use std::time::Duration;

use dinrail_board_kit::module::{GRANT, Grant, Settings, Setup, Trouble};
use dinrail_board_kit::wiegand::Reporter;
use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{Error, Inputs, Layout, Result, clock};

use crate::config;

/// Scans in a row that may find a frame still arriving.
const BUSY_SCANS: u32 = 2;
/// Longer than 64 bits take at any usual rate.
const BUSY_TIME: Duration = Duration::from_secs(2);

pub struct Reader {
    interface: Settings,
    timing: Settings,
    data: Attribute,
    noise: Attribute,
    reporter: Reporter,
    stamp: Option<u64>,
    /// Since when `data` has refused to be read, and in how many scans.
    busy: Option<(Duration, u32)>,
}

fn path(number: u8, file: &str) -> String {
    format!("wiegand/w{number}_{file}")
}

fn interface(number: u8) -> Setup {
    let lines = [2 * number - 1, 2 * number];
    let release = lines.map(|line| (format!("digital_io/dt{line}_mode"), "x".into())).into();
    Setup { release, ..Setup::default() }.with(path(number, "enabled"), 1)
}

fn timing(number: u8, config::Reader { timing, .. }: &config::Reader) -> Setup {
    Setup::default()
        .with(path(number, "pulse_width_min"), timing.min_width.0.as_micros())
        .with(path(number, "pulse_width_max"), timing.max_width.0.as_micros())
        .with(path(number, "pulse_itvl_min"), timing.min_interval.0.as_micros())
        .with(path(number, "pulse_itvl_max"), timing.max_interval.0.as_micros())
}

impl Reader {
    pub fn request(number: u8, config: &config::Reader, grant: &mut Grant) {
        grant.set_up(&interface(number));
        grant.set_up(&timing(number, config));
        grant.read(&path(number, "data"));
        grant.read(&path(number, "noise"));
    }

    pub fn open(number: u8, config: &config::Reader, layout: &mut Layout) -> Result<Self> {
        Ok(Self {
            interface: Settings::open(interface(number))?,
            timing: Settings::open(timing(number, config))?,
            data: Attribute::open(GRANT, &path(number, "data"))?,
            noise: Attribute::open(GRANT, &path(number, "noise"))?,
            reporter: Reporter::new(&format!("w{number}"), &config.bits, layout),
            stamp: None,
            busy: None,
        })
    }

    pub fn set_up(&mut self, may_write: bool) -> Result<(), Trouble> {
        self.timing.ensure(may_write)?;
        self.interface.ensure(may_write)
    }

    pub fn read(&mut self, may_write: bool, inputs: &mut Inputs) {
        let trouble = self.listen(may_write).err().map(|trouble| trouble.to_string());
        self.reporter.publish(trouble.as_deref(), inputs);
    }

    fn listen(&mut self, may_write: bool) -> Result<(), Trouble> {
        self.set_up(may_write)?;
        // Reading clears it, so that is a write of sorts.
        match if may_write { self.noise.parse()? } else { 0u8 } {
            0 => {}
            10 => self.reporter.noise("fast-pulses"),
            11 => self.reporter.noise("too-early"),
            12 | 13 => self.reporter.noise("both-lines"),
            14 => self.reporter.noise("pulse-too-short"),
            15 => self.reporter.noise("pulse-too-long"),
            code => self.reporter.noise(&format!("code-{code}")),
        }
        let text = match self.data.read_text() {
            Err(error @ Error::Unavailable(_)) => return self.bear_with(error),
            text => text?,
        };
        self.busy = None;
        let (stamp, bits, value) =
            parse(&text).ok_or_else(|| Trouble::Reported(format!("it reads `{text:.60}`")))?;
        if self.stamp.replace(stamp).is_some_and(|before| before != stamp) && bits > 0 {
            self.reporter.frame(bits, value);
        }
        Ok(())
    }

    /// The file is busy while a frame arrives, and that frame is new whatever came before.
    fn bear_with(&mut self, error: Error) -> Result<(), Trouble> {
        let now = clock::now();
        self.stamp.get_or_insert(0);
        let (since, scans) = self.busy.get_or_insert((now, 0));
        *scans = scans.saturating_add(1);
        if *scans > BUSY_SCANS && now - *since > BUSY_TIME { Err(error.into()) } else { Ok(()) }
    }
}

fn parse(text: &str) -> Option<(u64, u8, u64)> {
    let [stamp, bits, value] = text.split(' ').collect::<Vec<_>>()[..] else { return None };
    Some((stamp.parse().ok()?, bits.parse().ok()?, value.parse().ok()?))
}
