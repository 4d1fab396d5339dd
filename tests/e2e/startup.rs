//! The safe state at start waits for no compiler, and the site for no front end.

use std::fs;

use rustix::process::Signal;

use crate::run::relay_rig;
use crate::support::{Rig, Running, wait_until};

/// The compiler notes the relay's level, and never ends.
const ENDLESS_COMPILER: &str = r#"
__attribute__((constructor)) static void compile(int count, char **words) {
    if (count < 2 || strcmp(words[1], "__compile")) return;
    char level;
    if (read(open("files/relay", O_RDONLY), &level, 1) != 1) level = '-';
    if (write(open("files/seen", O_WRONLY), &level, 1) != 1) _exit(1);
    for (pid_t guardian = getppid(); getppid() == guardian;) usleep(10000);
    _exit(1);
}"#;

/// Gives the host once it compiles, and the relay's level when that began.
fn compiling(rig: &Rig, flags: &[&str]) -> (Running, String) {
    let mut command = rig.set("seen", "?").preloaded(ENDLESS_COMPILER, &["run", "site.toml"]);
    command.args(flags).env("XDG_CACHE_HOME", rig.path("cold"));
    let host = Running::spawn(command);
    wait_until("the compiler to start", || rig.get("seen") != "?");
    (host, rig.get("seen"))
}

#[test]
fn an_output_goes_safe_while_the_compiler_runs_and_a_signal_ends_that() {
    let rig = relay_rig("");
    fs::remove_file(rig.path("files/relay")).unwrap();
    let (host, _) = compiling(&rig, &[]);
    rig.write("new", "1");
    fs::rename(rig.path("new"), rig.path("files/relay")).unwrap();
    rig.wait_for_file("relay", "0");
    host.end_with(Signal::TERM).exits(0);
}

#[test]
fn a_simulated_site_touches_nothing_at_start() {
    let rig = relay_rig("");
    let (host, seen) = compiling(rig.set("relay", "1"), &["--simulate"]);
    host.terminate().exits(0);
    assert_eq!([seen, rig.get("relay")], ["1", "1"]);
}

#[test]
#[cfg(feature = "webhook")]
fn a_front_ends_missing_file_does_not_leave_an_output_on() {
    let rig = relay_rig("notifier.hook.webhook = { file = 'absent' }");
    rig.set("relay", "1").dinrail(&["run", "site.toml"]).exits(2);
    assert_eq!(rig.get("relay"), "0");
}

#[test]
#[cfg(feature = "rest")]
fn a_port_that_is_taken_is_warned_of_once_and_retried_while_the_site_runs() {
    use std::net::{TcpListener, TcpStream};

    use crate::support::assert_contains;

    // No other test uses this loopback address, so its port stays free.
    let taken = TcpListener::bind("127.0.0.79:0").unwrap();
    let address = taken.local_addr().unwrap();
    let rig = relay_rig(&format!("api.listen = '{address}'"));
    let mut host = rig.run();
    let (warning, words) =
        (serde_json::json!({ "event": "warning" }), ["[api] cannot start", "change api.listen"]);
    assert_contains(&host.wait_for_event(warning.clone()).to_string(), &words);
    rig.wait_for_file("relay", "1");

    host.forget_events();
    rustix::process::kill_process(host.scan_process(), Signal::KILL).unwrap();
    host.wait_for_event(warning);
    rig.wait_for_file("relay", "1");
    assert_contains(&rig.dinrail(&["reload"]).exits(1).stderr, &words);
    assert_contains(&rig.dinrail(&["status"]).exits(0).stdout, &words);

    drop(taken);
    wait_until("the API to start", || !rig.dinrail(&["status"]).exits(0).stdout.contains("[api]"));
    TcpStream::connect(address).unwrap();
    let finished = host.terminate().exits(0);
    assert_eq!((finished.events("warning").len(), finished.events("lost").len()), (2, 1));
}
