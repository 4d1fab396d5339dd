//! A scripted SPI chip, which sees each transaction whole.

use super::{Bench, Scripted};

type Responder = Box<dyn FnMut(&[u8], &mut [u8])>;

/// The chip at one chip select. It answers with zeros until told otherwise.
#[derive(Default)]
pub struct SpiChip {
    responder: Option<Responder>,
    sent: Vec<Vec<u8>>,
    settings: Option<(u8, u32)>,
}

impl Bench {
    /// The chip behind an `spi` grant.
    pub fn spi(&self, grant: &str) -> Scripted<SpiChip> {
        self.grant(grant)
    }
}

impl Scripted<SpiChip> {
    /// Sets how the chip answers. It gets all the bytes sent, and fills as many in reply.
    pub fn respond(&self, responder: impl FnMut(&[u8], &mut [u8]) + 'static) {
        self.state().responder = Some(Box::new(responder));
    }

    /// The bytes sent in each transaction since the last call.
    pub fn take_sent(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.state().sent)
    }

    /// The mode, from 0 to 3, and the frequency with which the provider opened it.
    pub fn settings(&self) -> Option<(u8, u32)> {
        self.state().settings
    }
}

pub mod host {
    use std::time::Duration;

    use super::{Scripted, SpiChip};
    use crate::Result;
    use crate::bindings::dinrail::io::spi::Operation;
    use crate::testing::host::clock;

    #[derive(Debug)]
    pub struct Device(Scripted<SpiChip>);

    impl Device {
        pub fn open(grant: &str, mode: u8, hertz: u32) -> Result<Self> {
            let chip = Scripted::<SpiChip>::behind(grant)?;
            chip.access()?.settings = Some((mode, hertz));
            Ok(Self(chip))
        }

        pub fn transaction(&self, operations: &[Operation]) -> Result<Vec<u8>> {
            let mut chip = self.0.access()?;
            let (mut sent, mut heard) = (Vec::new(), Vec::new());
            for operation in operations {
                match operation {
                    Operation::Read(count) => sent.resize(sent.len() + *count as usize, 0),
                    Operation::Write(bytes) | Operation::Transfer(bytes) => sent.extend(bytes),
                    Operation::DelayUs(micros) => {
                        clock::advance(Duration::from_micros((*micros).into()))
                    }
                }
                heard.resize(sent.len(), !matches!(operation, Operation::Write(_)));
            }
            let mut reply = vec![0; sent.len()];
            if let Some(responder) = &mut chip.responder {
                responder(&sent, &mut reply);
            }
            chip.sent.push(sent);
            Ok(reply
                .into_iter()
                .zip(heard)
                .filter_map(|(byte, heard)| heard.then_some(byte))
                .collect())
        }
    }
}
