//! Plugins that misbehave before any site uses them.

use super::TRAPPED;
use crate::support::{Finished, ROOMY, Rig, Trial, assert_contains, guest};

/// Its own budget ends it, or on a busy machine its timeout.
const OVER_ITS_LIMIT: &str = "it faulted: over its ";

/// The file is dropped into the plugins folder of a running site, which is then told to use it.
fn is_refused(name: &str, reasons: &[&str]) {
    let trial = Trial::energised("healthy", ROOMY);
    let table = trial.rig.guest_table("newcomer", name, "");
    trial.rig.edit_site("[provider.suspect]", &format!("{table}[provider.suspect]"));

    let refusal = trial.rig.dinrail(&["reload"]);
    assert_ne!(refusal.code, Some(0));
    assert_contains(&refusal.stderr, &["site.toml:", &format!("{name}.wasm was skipped")]);
    assert_contains(&refusal.stderr, reasons);
    assert_eq!([trial.rig.get("relay"), trial.rig.get("newcomer/relay")], ["1", "0"]);
    trial.end();
}

cases! { is_refused;
    spin_at_instantiation: "spin-at-start", &[OVER_ITS_LIMIT, "in instantiation"];
    trap_at_instantiation: "trap-at-start", &[TRAPPED, "in instantiation"];
    spin_in_metadata: "spin-in-metadata", &[OVER_ITS_LIMIT, "in metadata"];
    trap_in_metadata: "trap-in-metadata", &[TRAPPED, "in metadata"];
    table_exhaustion: "table-hog", &["over the limit of 100000 table elements"];
    huge_memory: "huge-memory", &["over its 64.0 MiB memory limit"];
    many_memories: "many-memories", &["memory count too high"];
    many_tables: "many-tables", &["table count too high"];
    many_instances: "many-instances", &["instance count too high"];
    threads: "uses-threads", &["dinrail turns off", "shared memories"];
    memory64: "uses-memory64", &["dinrail turns off", "64-bit memories"];
    garbage_collection: "uses-gc", &["dinrail turns off", "gc feature"];
    exceptions: "uses-exceptions", &["dinrail turns off", "exceptions proposal"];
    wrong_platform: "wrong-platform", &["its platforms are [win32], and this machine is linux"];
}

/// A running site never asks for the schema, so only `inspect` meets the fault.
fn cannot_be_inspected(name: &str, cause: &str) {
    let trial = Trial::energised(name, ROOMY);
    let shown = trial.rig.dinrail(&["plugin", "inspect", guest(name).to_str().unwrap()]).exits(1);
    assert_contains(&shown.stderr, &[cause, "in config-schema"]);
    trial.end();
}

cases! { cannot_be_inspected;
    spin_in_config_schema: "spin-in-config-schema", "over its ";
    trap_in_config_schema: "trap-in-config-schema", TRAPPED;
}

/// With a cache of its own, so that the plugin has to be compiled.
fn run_uncached(rig: &Rig) -> Finished {
    let mut command = rig.command(&["run", "site.toml", "--for", "1ms"]);
    command.env("XDG_CACHE_HOME", rig.path("cache")).output().unwrap().into()
}

fn is_not_compiled(limit: &str, reasons: &[&str]) {
    let rig = Rig::new();
    let table = rig.guest_table("pump", "healthy", ROOMY);
    rig.site(&format!("{limit}\n{table}")).set("pump/relay", "1");
    assert_contains(&run_uncached(&rig).exits(2).stderr, reasons);
    assert_eq!(rig.get("pump/relay"), "0", "the safe state waits for no compiler");

    rig.edit_site(limit, "");
    rig.set("pump/relay", "1");
    run_uncached(&rig).exits(0);
    assert_eq!(rig.get("pump/relay"), "0");
}

cases! { is_not_compiled;
    compile_time: "compile.timeout = \"1ms\"", &["took over 1ms", "raise timeout under [compile]"];
    compile_memory: "compile.memory = \"1MiB\"", &["1.0 MiB of memory", "raise memory under [compile]"];
}

#[test]
fn a_file_over_the_size_limit_is_skipped_and_the_site_runs() {
    let rig = Rig::trial("healthy", ROOMY);
    let file = std::fs::File::create(rig.path("plugins/huge.wasm")).unwrap();
    file.set_len(dinrail_host::limits::PLUGIN_SIZE as u64 + 1).unwrap();
    assert_contains(&Trial::start(rig).end().stderr, &["huge.wasm", "skipped", "64.0 MiB"]);
}
