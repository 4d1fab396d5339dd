use dinrail_sdk::config::Empty;
use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::testing::{Bench, Rig};
use dinrail_sdk::{
    AnalogInput, Commands, DigitalOutput, Error, Inputs, Layout, Outputs, Provider, Result, Value,
    json, log,
};

struct Tank {
    files: [Attribute; 2],
    level: AnalogInput,
    valve: DigitalOutput,
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct Dose {
    litres: f64,
}

impl Provider for Tank {
    const ID: &str = "tank";
    type Config = Empty;

    fn initialize(_: Empty, layout: &mut Layout) -> Result<Self> {
        log::info!("{} files", 2);
        layout.digital_input("forgotten").add();
        Ok(Self {
            files: [Attribute::open("files", "level")?, Attribute::open("files", "valve")?],
            level: layout.analog_input("level").add(),
            valve: layout.digital_output("valve").add(),
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        inputs.update(self.level, self.files[0].parse());
        Ok(())
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        outputs.update(
            self.valve,
            self.files[1].write(if outputs.get(self.valve) { "1" } else { "0" }),
        );
        Ok(())
    }

    fn commands(commands: &mut Commands<Self>) {
        commands.add("dose", "Adds some", |_, Dose { litres }| {
            dinrail_sdk::event("dosed", json!(litres));
            Ok(litres * 1000.0)
        });
    }
}

dinrail_sdk::export!(Tank);

fn start() -> (Bench, Rig<Tank>) {
    let bench = Bench::new();
    bench.sysfs("files").set("level", "1.5\n");
    bench.sysfs("files").set("valve", "1");
    let rig = bench.start(json!({})).unwrap();
    (bench, rig)
}

#[test]
fn starting_makes_the_outputs_safe_and_logs_to_the_host() {
    let (bench, _) = start();
    assert_eq!(bench.sysfs("files").get("valve").unwrap(), "0");
    assert_eq!(bench.take_logs(), [(log::Level::Info, "2 files".into())]);
}

#[test]
fn a_missing_grant_is_denied() {
    assert!(matches!(Bench::new().start::<Tank>(json!({})), Err(Error::Denied(_))));
}

#[test]
fn an_input_that_was_never_read_is_at_fault() {
    let (_bench, mut rig) = start();
    rig.scan().unwrap();
    assert_eq!((rig.analog("level"), rig.digital("forgotten")), (Ok(1.5), Err("not read yet")));
}

#[test]
fn faults_last_until_the_channel_works_again() {
    let (bench, mut rig) = start();
    bench.sysfs("files").fail(Error::Timeout);
    rig.write().unwrap();
    rig.read().unwrap();
    assert_eq!([rig.fault("level"), rig.fault("valve")], [Some("no answer in time"); 2]);

    bench.sysfs("files").recover();
    rig.scan().unwrap();
    assert_eq!([rig.fault("level"), rig.fault("valve")], [None, Some("no answer in time")]);
    rig.read().unwrap();
    assert_eq!(rig.fault("valve"), None);
}

#[test]
fn help_lists_every_command() {
    let help = start().1.command("help", Value::Null).unwrap();
    let names: Vec<_> =
        help["commands"].as_array().unwrap().iter().map(|command| &command["name"]).collect();
    assert_eq!(names, ["help", "self-test", "dose"]);
    assert_eq!(help["commands"][2]["arguments"]["required"], json!(["litres"]));
}

#[test]
fn self_test_names_the_channels_at_fault() {
    let expected =
        json!({ "ok": false, "faults": [{ "channel": "forgotten", "reason": "not read yet" }] });
    assert_eq!(start().1.command("self-test", json!({})), Ok(expected));
}

#[test]
fn a_command_runs_only_with_the_right_arguments() {
    let (bench, mut rig) = start();
    let misspelt = Error::invalid("/liters: unknown key `liters`; did you mean `litres`?");
    assert_eq!(rig.command("dose", json!({ "liters": 2 })), Err(misspelt));
    assert_eq!(
        rig.command("drain", json!({})),
        Err(Error::invalid("there is no command `drain`; `help` lists them"))
    );
    assert_eq!(rig.command("dose", json!({ "litres": 2 })), Ok(json!(2000.0)));
    assert_eq!(bench.take_events(), [("dosed".into(), json!(2.0))]);
}
