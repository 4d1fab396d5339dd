//! The `explorer-hat-pro` provider on the model of its board.

use dinrail_host::grant::i2c::{Device as _, Operation};
use dinrail_sim::models::Device;
use dinrail_sim::{gpio, i2c};
use serde_json::{Value, json};

use crate::support::probed::{Probed, example_findings, planned, refusal};
use crate::support::{assert_contains, wait_until};

const ID: &str = "explorer-hat-pro";

fn board(config: Value) -> Probed {
    Probed::new(planned(ID, &config, &Value::Null))
}

fn header(board: &Probed) -> gpio::Chip {
    board.simulation.bench().gpio("pinctrl-rp1")
}

fn chip(board: &Probed, address: u16) -> i2c::Chip {
    let Device::I2c(chips) = board.device("bus") else { panic!("the bus is no i2c grant") };
    chips[&address].clone()
}

fn read(chip: &mut i2c::Chip, register: u8, count: u32) -> Vec<u8> {
    chip.transfer(&[Operation::Write(vec![register]), Operation::Read(count)]).unwrap()
}

#[test]
fn the_example_is_accepted_and_conforms() {
    assert_eq!(example_findings(ID), [""; 0]);
}

#[test]
fn each_terminal_is_on_its_own_line() {
    let mut board = board(json!({}));
    let header = header(&board);
    for (name, line) in [("input1", 23), ("input2", 22), ("input3", 24), ("input4", 25)] {
        board.expect(name, false);
        header.set_input(line, true);
        board.expect(name, true);
    }
    let outputs = [("output1", 6), ("output2", 12), ("output3", 13), ("output4", 16)];
    for (name, line) in
        outputs.into_iter().chain([("led1", 4), ("led2", 17), ("led3", 27), ("led4", 5)])
    {
        assert!(!header.level(line));
        board.write(name, true);
        assert!(header.level(line), "{name}");
        assert_eq!(board.terminal(name), true.into());
    }
}

#[test]
fn an_input_must_outlast_the_debounce() {
    let mut board = board(json!({ "debounce": "60s" }));
    board.expect("input1", false);
    board.set("input1", true);
    board.scan();
    assert_eq!(board.input("input1"), Some(0.0));
}

#[test]
fn a_motor_never_has_both_lines_high() {
    let mut board = board(json!({ "pwm": { "led2": 1000 } }));
    let header = header(&board);
    for (motor, forward, backward) in [("motor1", 20, 19), ("motor2", 26, 21)] {
        for (speed, duties) in [
            (25.0, [0.25, 0.0]),
            (-50.0, [0.0, 0.5]),
            (250.0, [1.0, 0.0]),
            (-100.0, [0.0, 1.0]),
            (f64::NAN, [0.0, 0.0]),
        ] {
            board.write(motor, speed);
            assert_eq!([header.duty(forward), header.duty(backward)], duties, "{motor} at {speed}");
        }
        let mut high = [false; 2];
        for write in
            header.take_writes().iter().filter(|it| [forward, backward].contains(&it.offset))
        {
            high[usize::from(write.offset == backward)] = write.level;
            assert_ne!(high, [true; 2]);
        }
    }
    board.write("motor1", -40.0);
    board.write("led2", 10.0);
    assert_eq!([board.terminal("motor1"), board.terminal("led2")], [(-40.0).into(), 10.0.into()]);
    assert_contains(&board.reading.faults["motor2"], &["not a number"]);

    board.restart();
    assert_eq!([header.duty(19), header.duty(17)], [0.0; 2]);
}

#[test]
fn analog_inputs_are_in_volts_on_either_chip() {
    for (is_ads1115, fine) in [(false, 1.002), (true, 1.0010625)] {
        let mut board = board(json!({}));
        board.set("ads1115", is_ads1115);
        let volts = [(2.499, 2.499), (1.001, fine), (4.998, 4.998), (-0.01, 0.0)];
        (1..).zip(volts).for_each(|(number, (set, _))| board.set(&format!("analog{number}"), set));
        board.scan();
        for (number, (_, expected)) in (1..).zip(volts) {
            let read = board.input(&format!("analog{number}")).unwrap();
            assert!((read - expected).abs() < 1e-9, "analog{number} is {read}");
        }
        let starts = chip(&board, 0x48).take_writes().into_iter().filter(|write| write.len() == 3);
        let expected = [[1, 0xf1, 0xe3], [1, 0xe1, 0xe3], [1, 0xd1, 0xe3], [1, 0xc1, 0xe3]];
        assert_eq!(starts.take(4).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn the_models_adc_reads_analog_1_as_the_vendors_library_does() {
    let board = board(json!({}));
    board.set("analog1", 2.499);
    let mut adc = chip(&board, 0x48);
    let start = Operation::Write(vec![1, 0xf1, 0x23]);
    adc.transfer(&[start]).unwrap();
    wait_until("the conversion", || match read(&mut adc, 1, 2)[..] {
        [0x71, 0x23] => false,
        [0xf1, 0x23] => true,
        ref other => panic!("{other:x?}"),
    });
    assert_eq!(read(&mut adc, 0, 2), [0x34, 0x10]);
}

#[test]
fn a_conversion_that_someone_else_started_is_not_taken() {
    let mut board = board(json!({ "without": ["analog2", "analog3", "analog4"] }));
    board.set("analog4", 4.5);
    board.expect("analog1", 0.0);
    let mut adc = chip(&board, 0x48);
    wait_until("its own conversion", || read(&mut adc, 1, 2)[0] & 0x80 != 0);
    adc.transfer(&[Operation::Write(vec![1, 0xc1, 0xe3])]).unwrap();
    wait_until("the other conversion", || read(&mut adc, 1, 2)[0] & 0x80 != 0);
    board.set("analog1", 3.0);
    board.scan_until("analog1", |it| it.input("analog1").is_some_and(|volts| volts != 0.0));
    assert_eq!(board.input("analog1"), Some(3.0));
}

#[test]
fn pads_are_in_order_and_a_tap_is_caught() {
    let mut board = board(json!({}));
    board.scan();
    let mut touch = chip(&board, 0x28);
    assert_eq!(read(&mut touch, 0x1f, 2), [0x60, 0x30]);

    board.set("touch2", true);
    board.set("touch5", true);
    board.set("touch5", false);
    assert_eq!(read(&mut touch, 0x03, 1), [0x21]);
    board.session.command("self-test", &json!({})).unwrap();
    for expected in [&[2, 5][..], &[2], &[2]] {
        board.scan();
        let on = (1..=8).filter(|pad| board.input(&format!("touch{pad}")) == Some(1.0));
        assert_eq!(on.collect::<Vec<_>>(), expected);
    }
    board.set("touch2", false);
    board.expect("touch2", false);
}

#[test]
fn a_missing_chip_faults_only_its_own_channels() {
    let mut board = board(json!({}));
    let touch = chip(&board, 0x28);
    touch.health().unplug();
    board.scan();
    assert_eq!(board.reading.faults.len(), 8);
    assert_contains(&board.reading.faults["touch1"], &["0x28", "add \"touch\" to `without`"]);
    touch.health().restore();
    board.expect("touch1", false);

    touch.on_transfer(|_| Ok(vec![0x50]));
    board.restart();
    board.scan();
    assert_contains(&board.reading.faults["touch1"], &["product id is 0x50"]);
}

#[test]
fn it_asks_only_for_what_is_in_use() {
    let grants = |without: Value| -> Vec<_> {
        let plan = planned(ID, &json!({ "without": without }), &Value::Null);
        plan.site().grants().map(|grant| json!(grant.scope)).collect()
    };
    let narrow = grants(json!(["led1", "output", "motor", "touch"]));
    assert_eq!(
        (&narrow[0]["outputs"], &narrow[1]["addresses"]),
        (&json!([5, 17, 27]), &json!([0x48]))
    );
    assert_eq!(grants(json!(["input", "output", "led", "motor"])).len(), 1);

    assert_contains(&refusal(ID, "without = ['led5']"), &["there is no `led5`"]);
    assert_contains(&refusal(ID, "pwm.motor1 = 50"), &["`motor1` cannot be dimmed"]);
    assert_contains(&refusal(ID, "touch-sensitivity = 3"), &["write 1, 2, 4"]);
}
