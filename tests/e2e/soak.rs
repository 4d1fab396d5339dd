//! Faults without end leave nothing behind in either process. `tools/soak` runs this at full length.

use std::fs;
use std::time::{Duration, Instant};

use rustix::process::Pid;

use crate::support::{ROOMY, Rig, Running, wait_until};

const SHORT_RUN: usize = 400;
/// What the allocator may keep. Over a window of 5,000 faults it is 79 bytes for each.
const MEMORY_SLACK_KIB: usize = 384;
/// The stack and guard page of the last thread that ended, which stay mapped until another does.
const LAST_STACK: usize = 2;
/// A window is this many runs of faults, with a look at both processes after each.
const LOOKS: usize = 4;
/// The C library's caches of blocks, arenas and thread stacks fill slowly, which looks like a leak.
const NO_CACHES: &str =
    "glibc.malloc.tcache_count=0:glibc.malloc.arena_max=1:glibc.pthread.stack_cache_size=0";

const GUESTS: [(&str, &str); 9] = [
    ("trap-in-read-inputs", ROOMY),
    ("trap-in-write-outputs", ROOMY),
    ("panics", ROOMY),
    ("out-of-bounds", ROOMY),
    ("stack-hog", ROOMY),
    ("memory-hog", ROOMY),
    ("too-few-inputs", ROOMY),
    ("spin-in-read-inputs", "budget = \"5ms\""),
    ("wasi-blocks", "budget = \"1s\"\ntimeout = \"100ms\""),
];

/// A name, how to read it, and how far it may grow from one window to the next.
type Measure = (&'static str, fn(Usage) -> usize, usize);

const MEASURES: [Measure; 4] = [
    ("KiB of memory", |usage| usage.memory_kib, MEMORY_SLACK_KIB),
    ("mappings", |usage| usage.mappings, LAST_STACK),
    ("threads", |usage| usage.threads, 0),
    ("descriptors", |usage| usage.descriptors, 0),
];

#[derive(Clone, Copy)]
struct Usage {
    memory_kib: usize,
    mappings: usize,
    threads: usize,
    descriptors: usize,
}

impl Usage {
    /// The least of several looks, since short-lived threads and descriptors come and go.
    fn of(process: Pid) -> Self {
        let path = |name| format!("/proc/{}/{name}", process.as_raw_pid());
        let least = |measure: &dyn Fn() -> usize| {
            let look = |_| {
                std::thread::sleep(Duration::from_millis(5));
                measure()
            };
            (0..10).map(look).min().unwrap()
        };
        let anonymous_memory = || {
            let rollup = fs::read_to_string(path("smaps_rollup")).unwrap();
            let line = rollup.lines().find_map(|line| line.strip_prefix("Anonymous:")).unwrap();
            line.trim_end_matches("kB").trim().parse().unwrap()
        };
        Self {
            memory_kib: least(&anonymous_memory),
            mappings: least(&|| fs::read_to_string(path("maps")).unwrap().lines().count()),
            threads: least(&|| fs::read_dir(path("task")).unwrap().count()),
            descriptors: least(&|| fs::read_dir(path("fd")).unwrap().count()),
        }
    }
}

/// A leak puts each look of the second window above its like in the first. A passing peak does not.
fn has_grown(mut first: [usize; LOOKS], mut second: [usize; LOOKS], slack: usize) -> bool {
    first.sort_unstable();
    second.sort_unstable();
    first.into_iter().zip(second).all(|(first, second)| second > first + slack)
}

/// Has every guest fault until there have been `goal` more faults, and lets them all recover.
fn inject(rig: &Rig, host: &mut Running, goal: usize) -> usize {
    let set_triggers = |level| {
        for (guest, _) in GUESTS {
            rig.set(&format!("{guest}/trigger"), level);
        }
    };
    let (mut seen, mut faults) = (host.events().len(), [0; GUESTS.len()]);
    set_triggers("1");
    while faults.iter().sum::<usize>() < goal || faults.contains(&0) {
        wait_until("another event", || host.events().len() > seen);
        for event in &host.events()[seen..] {
            seen += 1;
            assert!(event["event"] != "lost", "{event}");
            if event["state"] == "faulted" {
                let guest = GUESTS.iter().position(|(guest, _)| event["name"] == *guest);
                faults[guest.unwrap_or_else(|| panic!("{event}"))] += 1;
            }
        }
    }
    rig.assert_neighbour_runs();
    for (guest, _) in GUESTS {
        rig.wait_for_file(&format!("{guest}/relay"), "0");
    }
    set_triggers("0");
    for (guest, _) in GUESTS {
        rig.wait_for_file(&format!("{guest}/relay"), "1");
    }
    faults.iter().sum()
}

#[test]
fn faults_leave_nothing_behind() {
    let goal = std::env::var("DINRAIL_SOAK_FAULTS").map_or(SHORT_RUN, |goal| goal.parse().unwrap());
    let rig = Rig::new();
    let link = |from: &str, to: &str| {
        format!("[[link]]\nfrom = \"{from}.trigger\"\nto = \"{to}.relay\"\n")
    };
    let mut site = rig.guest_table("neighbour", "healthy", ROOMY) + &link("neighbour", "neighbour");
    site += &rig.guest_table("switch", "healthy", ROOMY);
    for (guest, limits) in GUESTS {
        let settings = format!("{limits}\nrestart-delay = \"1ms\"\nquarantine-after = \"never\"");
        site += &(rig.guest_table(guest, guest, &settings) + &link("switch", guest));
    }
    let mut command =
        rig.site(&site).set("switch/trigger", "1").command(&["run", "site.toml", "--json"]);
    command.env("GLIBC_TUNABLES", NO_CACHES);
    let mut host = Running::spawn(command);
    let processes = [("guardian", host.guardian()), ("scan process", host.wait_for_scan_process())];

    // Stacks, queues and the allocator's pools reach their working size first.
    inject(&rig, &mut host, SHORT_RUN / 2);
    let (began, mut faults) = (Instant::now(), 0);
    let mut look = || {
        faults += inject(&rig, &mut host, goal.div_ceil(2 * LOOKS));
        processes.map(|(_, pid)| Usage::of(pid))
    };
    let windows = [(); 2].map(|()| [(); LOOKS].map(|()| look()));
    println!("{faults} faults in {:.0?}", began.elapsed());

    for (index, (name, _)) in processes.into_iter().enumerate() {
        let [first, second] = windows.map(|window| window.map(|look| look[index]));
        println!("{name}");
        for (what, measure, slack) in MEASURES {
            let [first, second] = [first, second].map(|window| window.map(measure));
            println!("  {what}: {first:?}, then {second:?}");
            assert!(!has_grown(first, second, slack), "the {name} has grown in {what}");
        }
    }
    host.terminate().exits(0);
}
