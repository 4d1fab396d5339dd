//! The scan as a program that embeds the host sees it, on simulated devices.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::time::{Duration, Instant};

use dinrail_host::grant::modbus::Table;
use dinrail_host::plugin::Catalog;
use dinrail_host::{Error, Host, Image, Mode, Plan, Quality, Scan, Site};
use dinrail_sim::{Bench, ModbusDevice};
use serde_json::json;

use crate::support::{PATIENCE, ROOMY, assert_contains, wait_until};

thread_local! {
    static HEAP_CALLS: Cell<u64> = const { Cell::new(0) };
}

/// Counts each thread's allocations and frees.
struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call is passed on unchanged to the system's allocator.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: the caller keeps `alloc`'s contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: the caller keeps `dealloc`'s contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

const PANEL: &str = r#"
[provider.panel]
plugin = "gpio"
budget = "1s"
config.lines = [
  { name = "button", offset = 1, count = "rising" },
  { name = "lamp", offset = 2, output = true },
  { name = "horn", offset = 3, output = true },
]
grant.pins = { gpio = "chip", inputs = [1], outputs = [2, 3] }

[[link]]
from = "panel.button"
to = "panel.lamp"
"#;

fn plan(text: &str) -> Plan {
    let site = Site::parse(text, "site.toml").unwrap();
    let catalog = Catalog::for_site(&site).unwrap();
    Plan::new(site, &catalog).unwrap()
}

fn start(text: &str) -> (Host, Scan, Bench) {
    let bench = Bench::default();
    let (host, scan) =
        Host::builder(plan(text)).hardware(bench.hardware_with_real_links()).start().unwrap();
    (host, scan, bench)
}

#[track_caller]
fn scan_until(scan: &mut Scan, what: &str, mut condition: impl FnMut(&mut Image) -> bool) {
    wait_until(what, || condition(&mut scan.wait().unwrap()));
}

#[test]
fn a_prompt_input_reaches_its_output_in_the_same_scan_beside_a_750ms_provider() {
    let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
    device.set_delay(Duration::from_millis(750));
    device.set(Table::InputRegisters, 0, &[7]);
    // The period leaves the prompt provider room on a busy machine, and the slow one still spans scans.
    let (host, mut scan, bench) = start(&format!(
        r#"scan = {{ period = "500ms", read-deadline = "500ms" }}
        [provider.slow]
        plugin = "modbus"
        timeout = "60s"
        config.points = [{{ name = "level", at = "i0" }}]
        grant.link = {{ modbus = "tcp:{}", read = ["i0"], reply-timeout = "30s" }}
        {PANEL}"#,
        device.address()
    ));
    let (button, level) =
        (host.input::<bool>("panel.button").unwrap(), host.input::<f64>("slow.level").unwrap());
    scan_until(&mut scan, "both providers", |image| {
        image.read(&button).good().is_some() && image.read(&level).good() == Some(7.0)
    });

    let (chip, mut scans_without_news) = (bench.gpio("chip"), 0);
    for pressed in [true, false].repeat(3) {
        chip.set_input(1, pressed);
        let before = Instant::now();
        let image = scan.wait().unwrap();
        assert_eq!(image.read(&button).good(), Some(pressed));
        scans_without_news += u32::from(image.read(&level).age.unwrap() > before.elapsed());
        drop(image);
        // No further scan runs, so only this one can have done it.
        wait_until("the lamp to follow", || chip.level(2) == pressed);
    }
    assert!(scans_without_news > 0, "the scan waited for the slow provider every time");
}

#[test]
fn an_input_is_stale_until_it_is_read_and_again_when_it_no_longer_is() {
    let (host, mut scan, bench) =
        start(&PANEL.replace("budget", "timeout = \"100s\"\nstale-after = \"300ms\"\nbudget"));
    let (button, chip) = (host.input::<bool>("panel.button").unwrap(), bench.gpio("chip"));
    assert!(host.channels().iter().all(|channel| channel.sample.quality == Quality::Stale && channel.sample.age.is_none()));
    chip.set_input(1, true);
    scan_until(&mut scan, "a good value", |image| image.read(&button).good() == Some(true));

    let wedge = chip.health().wedge_reads();
    scan_until(&mut scan, "a stale value", |image| {
        let sample = image.read(&button);
        assert_eq!(
            sample.quality == Quality::Stale,
            sample.age > Some(Duration::from_millis(300)),
            "{sample:?}"
        );
        sample.quality == Quality::Stale && sample.value == Some(true)
    });
    drop(wedge);
    scan_until(&mut scan, "a good value again", |image| image.read(&button).good().is_some());
}

#[test]
fn a_pulse_between_two_scans_is_counted() {
    let (host, mut scan, bench) = start(PANEL);
    let count = host.input::<f64>("panel.button-count").unwrap();
    scan_until(&mut scan, "the first read", |image| image.read(&count).good() == Some(0.0));
    [true, false].repeat(3).into_iter().for_each(|level| bench.gpio("chip").set_input(1, level));
    scan_until(&mut scan, "three pulses", |image| image.read(&count).good() == Some(3.0));
}

#[test]
fn an_output_has_one_writer_and_handles_have_the_right_type() {
    let (host, _scan, _) = start(PANEL);
    let refusal = |error: Error| error.to_string();
    assert_contains(
        &refusal(host.output::<bool>("panel.lamp").unwrap_err()),
        &["the link at site.toml:12"],
    );
    assert_contains(
        &refusal(host.output::<bool>("panel.hron").unwrap_err()),
        &["did you mean \"panel.horn\"?"],
    );
    assert_contains(
        &refusal(host.input::<bool>("pannel.button").unwrap_err()),
        &["did you mean \"panel\"?"],
    );
    assert_contains(
        &refusal(host.input::<f64>("panel.button").unwrap_err()),
        &["digital input, not analog input"],
    );

    let horn = host.output::<bool>("panel.horn").unwrap();
    assert!(matches!(host.output::<bool>("panel.horn"), Err(Error::Taken { .. })));
    let linked = plan(&format!("{PANEL}[[link]]\nfrom = \"panel.button\"\nto = \"panel.horn\""));
    assert_contains(
        &refusal(host.reload(linked).unwrap_err()),
        &["already has a writer, the program"],
    );
    drop(horn);
    host.output::<bool>("panel.horn").unwrap();
}

#[test]
fn a_stop_clears_the_outputs_and_what_was_written_does_not_come_back() {
    let (host, mut scan, bench) = start(PANEL);
    let (horn, chip) = (host.output::<bool>("panel.horn").unwrap(), bench.gpio("chip"));
    chip.set_input(1, true);
    scan.wait().unwrap().write(&horn, true);
    scan_until(&mut scan, "both outputs", |_| chip.level(2) && chip.level(3));

    host.set_mode(Mode::Stop);
    wait_until("the safe state, with no scan", || !chip.level(2) && !chip.level(3));
    host.set_mode(Mode::Run);
    scan_until(&mut scan, "the link to resume", |_| chip.level(2));
    assert!(!chip.level(3));

    drop(scan);
    wait_until("the safe state once the scan is dropped", || !chip.level(2));
}

#[test]
fn analog_outputs_are_clamped_and_take_their_safe_value_for_nan() {
    let (host, mut scan, _) = start(
        r#"[provider.v]
        plugin = "virtual"
        safe = { valve = 4, fan = "hold" }
        config.channels = [
          { name = "valve", type = "analog", output = true, min = 4, max = 20 },
          { name = "fan", type = "analog", output = true },
          { name = "valve-seen", type = "analog", from = "valve" },
          { name = "fan-seen", type = "analog", from = "fan" },
        ]"#,
    );
    let outputs = ["v.valve", "v.fan"].map(|name| host.output::<f64>(name).unwrap());
    let seen = ["v.valve-seen", "v.fan-seen"].map(|name| host.input::<f64>(name).unwrap());
    for (written, expected) in [(25.0, [20.0, 25.0]), (f64::NAN, [4.0, 25.0]), (12.5, [12.5, 12.5])]
    {
        scan_until(&mut scan, &format!("{expected:?}"), |image| {
            outputs.iter().for_each(|output| image.write(output, written));
            seen.each_ref().map(|input| image.read(input).good()) == expected.map(Some)
        });
    }
}

#[test]
fn a_provider_with_a_longer_period_is_read_that_seldom_and_written_at_once() {
    let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
    let (host, mut scan, _) = start(&format!(
        r#"[provider.slow]
        plugin = "modbus"
        period = "1h"
        config.points = [{{ name = "level", at = "i0" }}, {{ name = "pump", at = "c0", output = true }}]
        grant.link = {{ modbus = "tcp:{}", read = ["i0"], write = ["c0"], safe = {{ c0 = 0 }} }}"#,
        device.address()
    ));
    let pump = host.output::<bool>("slow.pump").unwrap();
    for on in [true, false, true] {
        scan_until(&mut scan, "the pump", |image| {
            image.write(&pump, on);
            device.get(Table::Coils, 0) == u16::from(on)
        });
    }
    assert_eq!(
        device
            .take_requests()
            .iter()
            .filter(|request| request.table == Table::InputRegisters)
            .count(),
        1
    );
}

#[test]
fn a_program_that_reads_straight_after_each_write_still_gets_its_inputs() {
    let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
    device.set_delay(Duration::from_millis(20));
    let (host, mut scan, _) = start(&format!(
        r#"[provider.skid]
        plugin = "modbus"
        {ROOMY}config.points = [{{ name = "level", at = "i0" }}, {{ name = "speed", at = "h0", output = true }}]
        grant.link = {{ modbus = "tcp:{}", reply-timeout = "30s", read = ["i0"], write = ["h0"], safe = {{ h0 = 0 }} }}"#,
        device.address()
    ));
    let level = host.input::<f64>("skid.level").unwrap();
    let speed = host.output::<f64>("skid.speed").unwrap();
    for wanted in 1..=3 {
        device.set(Table::InputRegisters, 0, &[wanted]);
        wait_until("the level", || {
            let mut image = scan.now().unwrap();
            // Its logic is slower than the device, so each write finds the provider idle.
            std::thread::sleep(Duration::from_millis(60));
            image.write(&speed, image.number() as f64);
            image.read(&level).good() == Some(wanted.into())
        });
    }
    wait_until("a write", || scan.wait().is_some() && device.get(Table::HoldingRegisters, 0) > 0);
}

#[test]
fn missed_scans_are_skipped_and_counted() {
    let (host, mut scan, _) = start("");
    drop(scan.wait());
    std::thread::sleep(Duration::from_millis(105));
    drop(scan.wait());
    let stats = host.stats();
    assert!(stats.scans == 2 && stats.overruns >= 9 && stats.late_us.max >= 95_000, "{stats:?}");
}

#[test]
fn commands_reach_a_running_provider() {
    let (host, _scan, _) = start(PANEL);
    assert_contains(
        &host.command("panel", "help", json!({})).unwrap().to_string(),
        &["self-test", "set-count"],
    );
    assert_contains(
        &host.command("panel", "dance", json!({})).unwrap_err().to_string(),
        &["panel: invalid request"],
    );
}

#[test]
fn the_scan_thread_never_uses_the_heap() {
    let waves = "[provider.v]\nplugin = \"virtual\"\nconfig.channels = [{ name = \"w\", type = \"analog\", wave = \"sine\" }]";
    let (host, mut scan, bench) = start(&format!("scan.period = \"1ms\"\n{waves}{PANEL}"));
    let (button, horn) =
        (host.input::<bool>("panel.button").unwrap(), host.output::<bool>("panel.horn").unwrap());
    let _subscriber_that_stalls = host.subscribe();
    drop(scan.wait());

    let (heap_calls, changes) = std::thread::scope(|threads| {
        // Meanwhile inputs change, a device fails, the site stops, and providers are swapped.
        let upheaval = threads.spawn(|| {
            let chip = bench.gpio("chip");
            let press = |level| {
                chip.set_input(1, level);
                wait_until("the horn", || chip.level(3) == level);
            };
            [true, false].repeat(5).into_iter().for_each(press);
            chip.health().unplug();
            wait_until("offline", || host.providers()[1].reason.is_some());
            chip.health().restore();
            [Mode::Stop, Mode::Run].into_iter().for_each(|mode| host.set_mode(mode));
            press(true);
            host.reload(plan(&format!("scan.period = \"2ms\"{PANEL}"))).unwrap();
            press(false);
        });
        let (before, began, mut changes, mut last) = (HEAP_CALLS.get(), Instant::now(), 0, false);
        while !upheaval.is_finished() && began.elapsed() < PATIENCE {
            drop(scan.within(Duration::from_micros(200)));
            let mut image = scan.wait().unwrap();
            let pressed = image.read(&button).good() == Some(true);
            image.write(&horn, pressed);
            changes += u32::from(std::mem::replace(&mut last, pressed) != pressed);
            drop(image);
            scan.amend(Duration::from_micros(100)).write(&horn, pressed);
        }
        (HEAP_CALLS.get() - before, changes)
    });
    assert!(changes >= 12 && HEAP_CALLS.get() > 0);
    assert_eq!(heap_calls, 0);
}
