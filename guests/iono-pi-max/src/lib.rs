//! The `iono-pi-max` provider, on the files of the vendor's kernel module.

mod config;
mod reader;
mod settings;
mod terminals;
#[cfg(test)]
mod tests;

use std::time::Duration;

use config::Config;
use dinrail_board_kit::module::{Board, GRANT};
use dinrail_sdk::config::Empty;
use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{Commands, Inputs, Layout, Outputs, Problems, Provider, Request, Result, clock};
use reader::Reader;
use settings::Groups;

const HEARTBEAT: &str = "watchdog/heartbeat";
/// Well inside the shortest timeout, which is one second.
const BEAT: Duration = Duration::from_millis(250);

/// The provider.
pub struct IonoPiMax {
    board: Board,
    readers: Vec<Reader>,
    /// With the time of the next beat.
    heartbeat: Option<(Attribute, Duration)>,
    groups: Groups,
}

impl Provider for IonoPiMax {
    const ID: &str = "iono-pi-max";
    const NAME: &str = "Iono Pi Max";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let mut grant = terminals::plan(config).grant();
        config.readers().for_each(|(number, reader)| Reader::request(number, reader, &mut grant));
        if config.heartbeat {
            grant.hold(HEARTBEAT);
        }
        Groups(config.settings.clone()).request(&mut grant);
        Vec::from_iter(grant.request("/sys/class/ionopimax"))
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let board = Board::open(terminals::plan(&config), config.refresh.0, layout)?;
        let readers = config.readers().map(|(number, reader)| Reader::open(number, reader, layout));
        let readers = readers.collect::<Result<_>>()?;
        let heartbeat = config.heartbeat.then(|| Attribute::open(GRANT, HEARTBEAT)).transpose()?;
        let heartbeat = heartbeat.map(|file| (file, Duration::ZERO));
        Ok(Self { board, readers, heartbeat, groups: Groups(config.settings) })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        let may_write = self.board.may_write();
        self.readers.iter_mut().for_each(|reader| reader.read(may_write, inputs));
        self.board.read(inputs)?;
        self.beat()
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.board.write(outputs)
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.board.make_safe(outputs)?;
        for reader in &mut self.readers {
            // Spares the first scan a fault. It reports whatever goes wrong here.
            let _ = reader.set_up(true);
        }
        Ok(())
    }

    fn commands(commands: &mut Commands<Self>) {
        commands.add(
            "settings",
            "Shows the settings of the groups in the config",
            |it, Empty {}| Ok(it.groups.show()),
        );
        commands.add("set", "Changes one setting", |it, arguments| it.groups.set(arguments));
        commands.add("save-defaults", "Makes the settings those at power-on", |it, Empty {}| {
            it.groups.save()
        });
        commands.add("factory-reset", "Restores the factory's settings", |it, Empty {}| {
            it.groups.restore()
        });
    }

    fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        let may_write = self.board.may_write();
        self.readers.iter_mut().for_each(|reader| reader.read(may_write, inputs));
        self.board.self_test(inputs)
    }
}

impl IonoPiMax {
    /// Part of the read, which goes on in stop: a stopped site is no reason for a power cycle.
    fn beat(&mut self) -> Result<()> {
        if let Some((file, due)) = self.heartbeat.as_mut().filter(|(_, due)| clock::now() >= *due) {
            // Only a change of level feeds the watchdog, and a flip is one whatever came before.
            file.write("F")?;
            *due = clock::now() + BEAT;
        }
        Ok(())
    }
}

dinrail_sdk::export!(IonoPiMax);
