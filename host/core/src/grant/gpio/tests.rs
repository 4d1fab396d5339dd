use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use proptest::prelude::*;

use super::node::{Want, Watch, input_config, output_flags};
use super::*;
use crate::bindings::imports::gpio::Output;
use crate::grant::fixtures::*;
use crate::grant::{self, Call, DeviceError, Position, Rehearsal, Result, Rules};

/// One chip, whatever it is called, that records its writes.
#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Record>>);

#[derive(Default)]
struct Record {
    lines: BTreeMap<u32, Weak<Line>>,
    writes: Vec<(u32, bool)>,
    broken: Option<u32>,
}

impl Backend for Recorder {
    fn output(
        &self,
        _: &[Chip],
        offset: u32,
        _: Option<(Drive, bool)>,
        _: Instant,
    ) -> Result<Arc<Line>> {
        let held = self.0.lock().lines.get(&offset).and_then(Weak::upgrade);
        let line = held.unwrap_or_else(|| Line::new((self.clone(), offset)));
        self.0.lock().lines.insert(offset, Arc::downgrade(&line));
        Ok(line)
    }

    fn inputs(&self, _: &[Chip], _: &[Input], _: Instant) -> Result<Box<dyn Inputs>> {
        Ok(Box::new(Arc::<Rehearsal>::default()))
    }
}

impl Pin for (Recorder, u32) {
    fn configure(&mut self, _: Drive, level: bool) -> Result<()> {
        self.set(level)
    }

    fn set(&mut self, level: bool) -> Result<()> {
        let mut record = self.0.0.lock();
        if record.broken == Some(self.1) {
            return Err(DeviceError::Device("broken".into()));
        }
        record.writes.push((self.1, level));
        Ok(())
    }
}

impl Recorder {
    fn grant(&self, provider: &str, table: &str) -> Arc<Access> {
        Arc::new(Access::new(origin(provider), scope(table).unwrap(), Arc::new(self.clone())))
    }

    fn take(&self) -> Vec<(u32, bool)> {
        std::mem::take(&mut self.0.lock().writes)
    }

    fn wait_for_pulses(&self) {
        self.take();
        wait_until(|| self.0.lock().writes.len() >= 4);
    }

    /// The last write, once a running wave would have made many more.
    fn assert_rests_at(&self, last: (u32, bool)) {
        assert_eq!(self.take().last(), Some(&last));
        std::thread::sleep(Duration::from_millis(30));
        assert_eq!(self.take(), []);
    }
}

const TABLE: &str = "gpio = 'a'\ninputs = [4]\noutputs = [1, 2, 3]\nsafe = { 2 = 1, 3 = 'hold' }";

fn output(offset: u32) -> Output {
    Output { offset, active_low: offset == 2, drive: Drive::PushPull }
}

fn input(offset: u32) -> Input {
    Input { offset, active_low: false, bias: Bias::AsIs, debounce_us: 0, edges: Edges::None }
}

/// Lines 1 (safe low), 2 (active-low, safe high) and 3 (hold), as bits 0 to 2.
fn opened(position: Position) -> (Recorder, Arc<Access>, Handle, Call) {
    let (chip, call) = (Recorder::default(), Call::for_test(position));
    let access = chip.grant("p", TABLE);
    let handle = access.clone().open(&call, vec![], &[1, 2, 3].map(output)).unwrap();
    (chip, access, handle, call)
}

#[test]
fn a_wrong_table_names_the_fix() {
    assert_refused::<Scope>(&[
        ("gpio = []", "name a chip"),
        ("gpio = 0", "label or path"),
        ("gpio = 'a'\noutput = [1]", "did you mean \"outputs\""),
        ("gpio = 'a'\ninputs = [-1]", "from 0 to 65535"),
        ("gpio = 'a'\nsafe = { 5 = 0 }", "add 5 to outputs"),
        ("gpio = 'a'\noutputs = 5\nsafe = { 5 = true }", "physical level"),
        ("gpio = 'a'\noutputs = 5\nsafe = { 5 = 0, 0x5 = 1 }", "twice"),
        ("gpio = 'a'\noutputs = 5\nsafe = 0", "{ 17 = 0 }"),
        ("gpio = 'a'\noutputs = 5\ndrive = { 5 = 'opendrain' }", "did you mean \"open-drain\""),
    ]);
}

#[test]
fn one_line_has_one_writer() {
    let shared = |a, b| scope::<Scope>(a).unwrap().shared_output(&scope(b).unwrap());
    let ours = "gpio = ['x', 'gpiochip7']\noutputs = [0x11]";
    assert_eq!(shared(ours, "gpio = '/dev/gpiochip7'\noutputs = 17").unwrap(), "line 17");
    assert_eq!(shared(ours, "gpio = 'x'\ninputs = 17"), None);
    assert_eq!(shared(ours, "gpio = 'y'\noutputs = 17"), None);

    // Only the chip can tell that two names are its own.
    let (chip, _access, _handle, call) = opened(Position::Open);
    let rival = chip.grant("q", "gpio = '/dev/other-name'\noutputs = 1");
    assert!(denial(rival.open(&call, vec![], &[output(1)])).contains("provider p drives line 1"));
}

#[test]
fn opening_is_held_to_the_grant() {
    let call = Call::for_test(Position::Closed);
    let access =
        Recorder::default().grant("p", &format!("{TABLE}\ndrive = {{ 3 = 'open-drain' }}"));
    let open =
        |inputs: &[Input], outputs: &[Output]| access.clone().open(&call, inputs.into(), outputs);
    assert!(open(&[input(4), input(1)], &[output(1)]).is_ok());
    assert!(denial(open(&[input(5)], &[])).contains("add 5 to provider.p.grant.io.inputs"));
    assert!(denial(open(&[], &[output(4)])).contains("add 4 to provider.p.grant.io.outputs"));
    let active_low = Output { active_low: true, ..output(1) };
    assert!(denial(open(&[], &[active_low])).contains("add 1 = 1 to provider.p.grant.io.safe"));
    let floating = Output { drive: Drive::OpenSource, ..output(1) };
    assert!(denial(open(&[], &[floating])).contains("add 1 = 0 to"));
    assert!(denial(open(&[], &[output(3)])).contains("3 = \"push-pull\""));
    assert!(is_invalid(open(&[], &[output(1), output(1)])));
    assert!(is_invalid(open(&[Input { edges: Edges::Both, ..input(1) }], &[])));
    assert!(is_invalid(open(&(0..65).map(input).collect::<Vec<_>>(), &[])));

    let handles: Vec<_> = (0..1000).map_while(|_| open(&[], &[]).ok()).collect();
    assert_eq!(handles.len(), 256);
    drop(handles);
    assert_eq!(open(&[], &[]).unwrap().write(&call, !0, !0), Ok(()));
}

#[test]
fn only_changes_are_written_and_offs_come_first() {
    let (chip, _access, mut handle, call) = opened(Position::Open);
    handle.write(&call, 0b110, !0).unwrap();
    assert_eq!(chip.take(), [(1, false), (2, false), (3, true)]);
    handle.write(&call, 0b101, !0).unwrap();
    assert_eq!(chip.take(), [(2, true), (1, true)]);
    handle.write(&call, 0b001, 0b011).unwrap();
    assert_eq!(chip.take(), []);
}

#[test]
fn nothing_is_switched_on_if_something_cannot_be_switched_off() {
    let (chip, _access, mut handle, call) = opened(Position::Open);
    chip.0.lock().broken = Some(1);
    assert!(handle.write(&call, 0b100, !0).is_err());
    assert_eq!(chip.take(), [(2, true)]);
    chip.0.lock().broken = None;
    handle.write(&call, 0b100, !0).unwrap();
    assert_eq!(chip.take(), [(1, false), (3, true)]);
}

#[test]
fn the_gate_passes_only_safe_levels_and_a_refusal_changes_nothing() {
    let (chip, _access, mut handle, call) = opened(Position::Closed);
    assert!(denial(handle.write(&call, 0b010, !0)).contains("line 2 departs"));
    denial(handle.pwm(&call, 1, 100.0, 0.5));
    assert_eq!(chip.take(), []);
    handle.write(&call, 0b100, !0).unwrap();
    assert_eq!(chip.take(), [(1, false), (2, true), (3, true)]);
    call.gate.set(Position::Revoked);
    denial(handle.write(&call, 0, 0b100));
}

#[test]
fn a_successor_does_not_disturb_the_lines() {
    let (chip, old, mut handle, call) = opened(Position::Open);
    handle.write(&call, 0b111, !0).unwrap();
    chip.take();

    let (table, standby) =
        ("gpio = 'b'\noutputs = [1, 3]\nsafe = { 3 = 'hold' }", Call::for_test(Position::Standby));
    let mut next = chip.grant("p", table).open(&standby, vec![], &[1, 3].map(output)).unwrap();
    next.write(&standby, 0, !0).unwrap();
    old.drive_safe(&[&scope(table).unwrap()], soon()).unwrap();
    drop((old, handle));
    standby.gate.set(Position::Open);
    next.write(&standby, 0b11, !0).unwrap();
    assert_eq!(chip.take(), [(2, true)]);
}

#[test]
fn safe_levels_are_always_written_even_past_a_failure() {
    let chip = Recorder::default();
    let access = chip.grant("p", TABLE);
    for _ in 0..2 {
        access.drive_safe(&[], soon()).unwrap();
        assert_eq!(chip.take(), [(1, false), (2, true)]);
    }
    chip.0.lock().broken = Some(1);
    assert!(access.drive_safe(&[], soon()).is_err());
    assert_eq!(chip.take(), [(2, true)]);
}

#[test]
fn a_safe_write_ends_pwm_for_good() {
    let (chip, access, mut handle, call) = opened(Position::Open);
    for (hertz, duty) in [(0.0, 0.5), (1001.0, 0.5), (f64::NAN, 0.5), (1.0, -0.1), (1.0, f64::NAN)]
    {
        assert!(is_invalid(handle.pwm(&call, 2, hertz, duty)));
    }
    denial(handle.pwm(&call, 4, 1.0, 0.5));
    handle.pwm(&call, 2, 500.0, 0.5).unwrap();
    chip.wait_for_pulses();
    access.drive_safe(&[], soon()).unwrap();
    chip.assert_rests_at((2, true));
}

#[test]
fn pwm_on_a_held_line_outlasts_a_stop_but_not_a_fault() {
    let (chip, _access, mut handle, call) = opened(Position::Closed);
    handle.pwm(&call, 3, 500.0, 0.5).unwrap();
    chip.wait_for_pulses();
    // From here on it is high for minutes.
    handle.pwm(&call, 3, 0.001, 0.999_999).unwrap();
    wait_until(|| chip.0.lock().writes.last() == Some(&(3, true)));
    call.gate.set(Position::Revoked);
    wait_until(|| chip.0.lock().writes.last() == Some(&(3, false)));
    chip.assert_rests_at((3, false));
}

#[test]
fn a_request_holds_no_more_than_ten_attributes() {
    let debounced = |count| -> Vec<Watch> {
        (0..count).map(|offset| Watch { offset, flags: 0, debounce_us: offset }).collect()
    };
    assert_eq!(input_config(&debounced(11)).unwrap().num_attrs, 10);
    assert!(input_config(&debounced(12)).is_none());
    let output = Watch { offset: 0, flags: output_flags(Drive::OpenDrain).bits(), debounce_us: 0 };
    assert_eq!(input_config(&[output]).unwrap().flags, gpiocdev_uapi::v2::LineFlags::INPUT);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_scope_covers_its_own_lines_at_their_safe_level_and_no_others(
        inputs in prop::collection::btree_set(0..8u32, 0..5),
        outputs in prop::collection::btree_map(0..8u32, prop::option::of(any::<bool>()), 0..5),
        offset in 0..9u32,
        level in prop::option::of(any::<bool>()),
    ) {
        let safe = outputs.iter().map(|(offset, level)| match level {
            Some(level) => format!("{offset:#x} = {}", u8::from(*level)),
            None => format!("{offset} = 'hold'"),
        });
        let (safe, lines) = (safe.collect::<Vec<_>>().join(", "), Vec::from_iter(outputs.keys()));
        let table = format!("gpio = 'a'\ninputs = {:?}\noutputs = {lines:?}\nsafe = {{ {safe} }}", Vec::from_iter(&inputs));
        let granted: Scope = scope(&table).unwrap();
        prop_assert_eq!(&reread(&granted), &granted);

        let covers = |chip: &str, want| {
            granted.covers(&grant::Node::Gpio(Node { chip: vec![Chip::Label(chip.into())], want }))
        };
        let initial = level.map(|level| (output_flags(Drive::PushPull).bits(), level));
        let as_output = Want::Output { offset, initial };
        prop_assert_eq!(covers("a", as_output.clone()), outputs.get(&offset) == Some(&level));
        prop_assert!(!covers("b", as_output));
        let only_inputs: BTreeSet<_> = inputs.iter().filter(|line| !lines.contains(line)).collect();
        let as_input = Want::Inputs(vec![Watch { offset, flags: 0, debounce_us: 0 }]);
        prop_assert_eq!(covers("a", as_input), only_inputs.contains(&offset));
    }
}
