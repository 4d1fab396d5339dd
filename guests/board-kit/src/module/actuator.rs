//! One file that is driven. It is only ever sent a decimal number within its range: the modules
//! take `true` and `false` as "flip", and keep just the low bits of a number that is too large.

use std::time::Duration;

use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{AnalogOutput, DigitalOutput, Error, Layout, Outputs, Result, clock};

use super::sensor::vouch;
use super::{Actuator, Doubt, GRANT, Scale, Settings, Trouble};

/// The pause before a write that has failed twice is tried again, since failing is slow too.
const RETRY: Duration = Duration::from_millis(500);

pub struct Output {
    /// What the last inspection found.
    pub finding: Result<(), Trouble>,
    pub name: String,
    file: Attribute,
    channel: Channel,
    settings: Settings,
    enable: Option<Attribute>,
    letters: Option<[&'static str; 2]>,
    errors: Option<(Attribute, &'static [&'static str])>,
    doubt: Option<Doubt>,
    is_set_up: bool,
    written: Option<u32>,
    failure: Option<Failure>,
    /// Whether the last inspection found another value than was written.
    strayed: bool,
}

#[derive(Clone, Copy)]
enum Channel {
    Switch(DigitalOutput),
    Level(AnalogOutput, Scale),
}

struct Failure {
    number: u32,
    error: Error,
    retry_at: Duration,
}

impl Output {
    pub fn open(actuator: Actuator, layout: &mut Layout) -> Result<Self> {
        let Actuator { name, letters, doubt, .. } = actuator;
        let channel = match actuator.scale {
            None => Channel::Switch(layout.digital_output(&name).add()),
            Some(scale) => {
                let (min, max) = scale.range.unzip();
                let channel = layout.analog_output(&name).unit(scale.unit).range(min, max);
                Channel::Level(channel.add(), scale)
            }
        };
        let open = |path: String| Attribute::open(GRANT, &path);
        let errors = actuator.errors.map(|(path, meanings)| open(path).map(|it| (it, meanings)));
        Ok(Self {
            finding: Ok(()),
            name,
            file: open(actuator.path)?,
            channel,
            settings: Settings::open(actuator.setup)?,
            enable: actuator.enable.map(open).transpose()?,
            letters,
            errors: errors.transpose()?,
            doubt,
            is_set_up: false,
            written: None,
            failure: None,
            strayed: false,
        })
    }

    /// Makes the next write happen, whatever came before.
    pub fn forget(&mut self) {
        (self.is_set_up, self.written, self.failure) = (false, None, None);
    }

    /// Writes a value that is new. Only a denial is an error: anything else faults the channel.
    pub fn drive(&mut self, outputs: &Outputs) -> Result<()> {
        let number = match self.channel {
            Channel::Switch(channel) => outputs.get(channel).into(),
            Channel::Level(channel, Scale { steps, range, .. }) => {
                let value = outputs.get(channel);
                (range.map_or(value, |(min, max)| value.clamp(min, max)) * steps).round() as u32
            }
        };
        let repeated = self.failure.as_ref().filter(|failure| failure.number == number);
        if self.written == Some(number) || repeated.is_some_and(|it| clock::now() < it.retry_at) {
            return Ok(());
        }
        let pause = if repeated.is_some() { RETRY } else { Duration::ZERO };
        // A write that failed may yet have taken effect.
        self.forget_value();
        match self.write(number) {
            Ok(()) => self.written = Some(number),
            Err(denied @ Error::Denied(_)) => return Err(denied),
            Err(error) => {
                self.is_set_up = false;
                self.failure = Some(Failure { number, error, retry_at: clock::now() + pause });
            }
        }
        Ok(())
    }

    fn forget_value(&mut self) {
        (self.written, self.failure) = (None, None);
    }

    /// The same number means volts in one mode and amperes in another, so the output is
    /// disconnected until mode and number agree.
    fn write(&mut self, number: u32) -> Result<()> {
        let needs_setup = !self.is_set_up && self.has_lost_setup()?;
        let enable = self.enable.as_ref().filter(|_| needs_setup);
        if needs_setup {
            enable.map_or(Ok(()), |file| file.write("0"))?;
            self.settings.write()?;
        }
        self.file.write(number.to_string())?;
        enable.map_or(Ok(()), |file| file.write("1"))?;
        self.is_set_up = true;
        Ok(())
    }

    fn has_lost_setup(&self) -> Result<bool> {
        let enabled = self.enable.as_ref().map(Attribute::read_text).transpose()?;
        Ok(enabled.is_some_and(|text| text != "1") || self.settings.differs()?)
    }

    /// Reads the output back. An error means that it gave no answer at all.
    pub fn inspect(&mut self) -> Result<()> {
        self.finding = self.read_back();
        match &self.finding {
            Err(Trouble::Silent(error)) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    fn read_back(&mut self) -> Result<(), Trouble> {
        let text = self.file.read_text()?;
        match (text.as_str(), self.letters) {
            ("F", Some([meaning, _])) | ("S", Some([_, meaning])) => {
                return Err(Trouble::Reported(meaning.into()));
            }
            _ => {}
        }
        if let Some(written) = self.written {
            let strayed = text.parse() != Ok(written) || self.has_lost_setup()?;
            let again = std::mem::replace(&mut self.strayed, strayed) && strayed;
            // Once may be a reset of the controller, or a contact on its way. Writing mends either.
            if strayed {
                self.forget();
            }
            if again {
                return Err(Trouble::Reported(format!(
                    "it was set to {written}, and does not keep it"
                )));
            }
        }
        let Some((file, meanings)) = &self.errors else { return Ok(()) };
        let flags: u32 = file.parse()?;
        let raised = meanings.iter().enumerate().filter(|(bit, _)| flags >> bit & 1 == 1);
        let raised: Vec<_> = raised.map(|(_, meaning)| *meaning).collect();
        if raised.is_empty() { Ok(()) } else { Err(Trouble::Reported(raised.join(", "))) }
    }

    /// Whether the output follows its value, as far as is known.
    pub fn health(&self, status: &Result<i128, Trouble>) -> Result<(), Trouble> {
        match &self.failure {
            Some(failure) => Err(failure.error.clone().into()),
            None => self.finding.clone().and_then(|()| vouch(self.doubt, status)),
        }
    }

    pub fn publish(&self, status: &Result<i128, Trouble>, outputs: &mut Outputs) {
        match self.channel {
            Channel::Switch(channel) => outputs.update(channel, self.health(status)),
            Channel::Level(channel, _) => outputs.update(channel, self.health(status)),
        }
    }
}
