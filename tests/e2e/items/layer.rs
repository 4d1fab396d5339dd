//! Queues, updates, maintenance and rights, on the control layer in this process.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use dinrail_control::items::ActionStatus::*;
use dinrail_control::items::{Action, ActionRequest, ItemId, ItemState, ItemValue, Target};
use dinrail_control::{Caller, Control, Error, Key, Keys, Result, Role};
use dinrail_host::channel::Value;
use dinrail_host::{Hardware, Quality};

use super::BENCH;
use crate::support::{PATIENCE, Rig, controlled, wait_until};

const GATE: &str = r#"
[item."unit:a/gate"]
channel = "io.do0"
direction = "io.do1"
steps = ["50ms", "30m"]
"#;

/// A running site, and the one item that a test is about.
struct Plant {
    control: Arc<Control>,
    id: ItemId,
    me: Caller,
}

impl Plant {
    fn start(state_dir: &Path, items: &str) -> Self {
        let control = controlled(&format!("{BENCH}{items}"), Hardware::linux(), state_dir);
        let id = control.item_definitions(&Caller::local()).remove(0).id;
        let plant = Self { control, id, me: Caller::local() };
        plant.wait_for_power(false);
        plant
    }

    fn act(&self, status: i32, priority: u32) -> Action {
        let mut request = ActionRequest::new(Target::Status(status));
        request.priority = Some(priority);
        self.control.act(&self.me, &self.id, request, Duration::ZERO).unwrap()
    }

    fn latest(&self, action: &Action) -> Action {
        self.control.action(&self.me, action.id).unwrap()
    }

    fn finished(&self, action: &Action) -> Action {
        wait_until("the action to end", || self.latest(action).status.is_final());
        self.latest(action)
    }

    fn update(&self, status: Option<i32>, value: Option<f64>) -> Result<()> {
        self.control.update_item(&self.me, &self.id, status, value.map(ItemValue::Number))
    }

    fn state(&self) -> ItemState {
        self.control.item(&self.me, &self.id).unwrap()
    }

    fn shows(&self) -> (i32, Option<f64>) {
        let state = self.state();
        (state.status, state.value.and_then(|value| value.number()))
    }

    #[track_caller]
    fn wait_for_power(&self, on: bool) {
        let power = self.control.host().channel("io.di0").unwrap();
        wait_until("the power", || power.sample().good() == Some(Value::Digital(on)));
    }
}

impl Drop for Plant {
    fn drop(&mut self) {
        let _ = self.control.host().shutdown();
    }
}

#[test]
fn a_queue_goes_by_priority_and_is_bounded() {
    let rig = Rig::new();
    let plant = Plant::start(&rig.path(""), GATE);
    let long = plant.act(2, 100);
    plant.wait_for_power(true);
    let [late, dropped, urgent] =
        [(0, 0), (2, 50), (1, 10)].map(|(to, priority)| plant.act(to, priority));
    assert_eq!((late.status, late.priority), (Queued, 100));
    plant.control.terminate(&plant.me, dropped.id).unwrap();
    plant.control.terminate(&plant.me, long.id).unwrap();
    let ends = [&long, &dropped, &urgent, &late].map(|action| plant.finished(action));
    assert_eq!(ends.each_ref().map(|it| it.status), [Terminated, Canceled, Completed, Completed]);
    assert_eq!((ends[0].exit_code, plant.state().status), (Some(-15), 0));
    assert!(matches!(plant.control.terminate(&plant.me, long.id), Err(Error::NotFound(_))));

    let crowd: Vec<_> = (0..66).map(|_| plant.act(2, 100)).collect();
    assert_eq!([0, 64, 65].map(|index| crowd[index].status), [Running, Queued, Refused]);
    plant.wait_for_power(true);
    assert_eq!(plant.control.kill(&plant.me, &plant.id), Ok(true));
    assert!(plant.control.actions(&plant.me).iter().all(|action| action.status.is_final()));
    plant.wait_for_power(false);
}

#[test]
fn a_busy_unit_can_refuse_or_give_way_and_can_forbid_termination() {
    let rig = Rig::new();
    let plant = Plant::start(
        &rig.path(""),
        &format!("{GATE}when-busy = 'refuse'\nallow-termination = false"),
    );
    let long = plant.act(2, 100);
    assert_eq!(plant.act(1, 1).status, Refused);
    assert!(matches!(plant.control.terminate(&plant.me, long.id), Err(Error::Conflict(_))));
    assert_eq!(plant.control.kill(&plant.me, &plant.id), Ok(false));

    let plant = Plant::start(&rig.path(""), &format!("{GATE}when-busy = 'replace'"));
    let long = plant.act(2, 100);
    plant.wait_for_power(true);
    let newer =
        plant.control.act(&plant.me, &plant.id, ActionRequest::new(Target::Status(1)), PATIENCE);
    assert_eq!((plant.latest(&long).status, newer.unwrap().status), (Terminated, Completed));
}

#[test]
fn a_motor_that_may_not_guess_waits_to_be_told_its_position() {
    let rig = Rig::new();
    let plant = Plant::start(&rig.path(""), &format!("{GATE}when-unsure = 'refuse'"));
    assert_eq!((plant.state().status, plant.act(1, 100).status), (-1, Failed));
    plant.update(Some(1), None).unwrap();
    assert_eq!(plant.finished(&plant.act(0, 100)).status, Completed);
    let long = plant.act(2, 100);
    plant.wait_for_power(true);
    plant.control.terminate(&plant.me, long.id).unwrap();
    assert_eq!(plant.state().status, -1);
}

#[test]
fn a_disabled_unit_stays_so_through_a_restart() {
    let rig = Rig::new();
    let plant = Plant::start(&rig.path(""), GATE);
    let [long, queued] = [2, 1].map(|status| plant.act(status, 100));
    plant.control.enable_actions(&plant.me, &plant.id, false).unwrap();
    assert_eq!([&long, &queued].map(|it| plant.latest(it).status), [Running, Canceled]);
    drop(plant);
    assert_eq!(
        std::fs::read_to_string(rig.path("items.json")).unwrap().replace([' ', '\n'], ""),
        r#"{"format":1,"disabled":["unit:a/gate"]}"#
    );

    let plant = Plant::start(&rig.path(""), GATE);
    assert_eq!(plant.act(1, 100).status, Refused);
    plant.control.enable_actions(&plant.me, &plant.id, true).unwrap();
    assert_eq!(plant.finished(&plant.act(1, 100)).status, Completed);
}

#[test]
fn clients_update_a_sensor_that_has_no_channel() {
    let rig = Rig::new();
    let item = "[item.\"sensor:a/x\"]\nvalid.above = 0\nmaintenance-duration = '1h'\n";
    let plant = Plant::start(&rig.path(""), item);
    assert!(matches!(plant.update(None, Some(5.0)), Err(Error::Conflict(_))));
    plant.update(Some(1), Some(5.0)).unwrap();
    assert!(matches!(plant.update(None, Some(0.0)), Err(Error::Invalid(_))));
    assert_eq!(plant.shows(), (-1, Some(5.0)));
    plant.update(None, Some(6.0)).unwrap();
    assert_eq!((plant.shows(), plant.state().quality), ((1, Some(6.0)), Quality::Good));

    plant.control.set_maintenance(&plant.me, &plant.id, true).unwrap();
    assert!(matches!(plant.update(None, Some(7.0)), Err(Error::Conflict(_))));
    assert_eq!((plant.state().maintenance, plant.state().quality), (true, Quality::Stale));
    plant.control.set_maintenance(&plant.me, &plant.id, false).unwrap();
    plant.update(None, Some(7.0)).unwrap();

    let plant = Plant::start(&rig.path(""), &format!("{item}expires = '100ms'"));
    plant.update(Some(1), Some(5.0)).unwrap();
    wait_until("it to expire", || plant.shows() == (-1, None));
}

#[test]
fn maintenance_holds_a_sensors_state_until_it_runs_out() {
    let rig = Rig::new();
    let item = "[item.\"sensor:a/x\"]\nchannel = 'io.ai0'\nmaintenance-duration = '1s'\n";
    let plant = Plant::start(&rig.path(""), item);
    wait_until("a reading", || plant.shows() == (1, Some(0.0)));
    let began = std::time::Instant::now();
    plant.control.set_maintenance(&plant.me, &plant.id, true).unwrap();
    plant.control.force(&plant.me, "io.ai0", Value::Analog(9.0), None).unwrap();
    wait_until("the new reading", || plant.shows() == (1, Some(9.0)));
    assert!(began.elapsed() >= Duration::from_secs(1));
    assert!(matches!(plant.update(Some(1), Some(1.0)), Err(Error::Conflict(_))));
}

#[test]
fn a_key_reaches_only_the_items_and_actions_of_its_groups() {
    let rig = Rig::new();
    let plant = Plant::start(&rig.path(""), &format!("{GATE}[item.\"unit:b/flag\"]"));
    let mut key = Key::new("b", Role::Operator);
    key.groups = vec!["b".parse().unwrap()];
    let secret = Keys::in_folder(&rig.path("")).add(key).unwrap();
    let caller = &plant.control.authenticate(&secret, [127, 0, 0, 1].into()).unwrap();
    let (control, long) = (&plant.control, plant.act(2, 100));

    let on = || ActionRequest::new(Target::Status(1));
    let flag = control.act(caller, &"unit:b/flag".parse().unwrap(), on(), PATIENCE).unwrap();
    assert_eq!((flag.status, control.actions(caller)), (Completed, vec![flag.clone()]));
    assert_eq!((control.items(caller).len(), control.item_definitions(caller).len()), (1, 1));
    assert!(matches!(control.act(caller, &plant.id, on(), PATIENCE), Err(Error::Forbidden(_))));
    assert!(matches!(control.kill(caller, &plant.id), Err(Error::Forbidden(_))));
    assert!(matches!(control.terminate(caller, long.id), Err(Error::NotFound(_))));
    let hidden = control.item(caller, &"unit:a/gat".parse().unwrap()).unwrap_err();
    assert!(!hidden.to_string().contains("gate"), "{hidden}");
}
