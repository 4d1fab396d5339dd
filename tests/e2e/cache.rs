//! The cache of compiled code, in a folder of the test's own.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use crate::support::plugins::{small_plugin, variant};
use crate::support::{Finished, Rig, assert_contains};

const CACHE: &str = "cache/dinrail/compiled";
const PROVIDER: &str = "[provider.it]\nplugin = \"every-interface\"\n";

fn rig() -> Rig {
    let rig = Rig::new();
    fs::create_dir(rig.path("tmp")).unwrap();
    rig.site(PROVIDER).write("plugins/it.wasm", small_plugin());
    rig
}

fn dinrail(rig: &Rig, arguments: &[&str]) -> Finished {
    let mut command = rig.command(arguments);
    command.env("XDG_CACHE_HOME", rig.path("cache")).env("TMPDIR", rig.path("tmp"));
    command.env("DINRAIL_LOG", "info").output().unwrap().into()
}

fn check(rig: &Rig) -> Finished {
    dinrail(rig, &["check", "site.toml"])
}

fn compilations(finished: &Finished) -> usize {
    finished.stderr.matches("INFO compiling").count()
}

fn entries(rig: &Rig) -> Vec<PathBuf> {
    rig.names_in(CACHE).iter().map(|name| rig.path(CACHE).join(name)).collect()
}

#[test]
fn a_warm_start_compiles_nothing() {
    let rig = rig();
    assert_eq!(compilations(&check(&rig).exits(0)), 1);
    // No compiler could finish in this time.
    rig.site(&format!("compile.timeout = \"100us\"\n{PROVIDER}"));
    assert_eq!(compilations(&dinrail(&rig, &["run", "site.toml", "--for", "50ms"]).exits(0)), 0);
    rig.write("plugins/it.wasm", variant(&small_plugin(), 1));
    assert_contains(&check(&rig).exits(2).stderr, &["compiling it took over 100us"]);
}

#[test]
fn a_damaged_or_outdated_entry_is_rebuilt() {
    let rig = rig();
    rig.write("plugins/it.wasm", variant(&small_plugin(), 1));
    check(&rig).exits(0);
    let of_another_plugin = fs::read(&entries(&rig)[0]).unwrap();
    fs::remove_file(&entries(&rig)[0]).unwrap();
    check(rig.write("plugins/it.wasm", small_plugin())).exits(0);
    let entry = entries(&rig).remove(0);
    let sound = fs::read(&entry).unwrap();
    let is_rebuilt = |what: &str| {
        assert_eq!(compilations(&check(&rig).exits(0)), 1, "{what}");
        assert!(fs::read(&entry).unwrap() == sound, "{what}");
    };

    let flipped = |at: usize| {
        let mut bytes = sound.clone();
        bytes[at] ^= 1;
        bytes
    };
    for (what, bytes) in [
        ("one bit of its code", flipped(sound.len() / 2)),
        ("another format's version", flipped("dinrail-code-".len())),
        ("cut off", sound[..sound.len() - 1].into()),
        ("empty", Vec::new()),
        ("another plugin's", of_another_plugin),
    ] {
        fs::write(&entry, bytes).unwrap();
        is_rebuilt(what);
    }
    fs::set_permissions(&entry, Permissions::from_mode(0o666)).unwrap();
    is_rebuilt("open to others");
    let name = entry.to_str().unwrap().rsplit_once('-').unwrap().0;
    fs::rename(&entry, format!("{name}-{:016x}.code", 0)).unwrap();
    is_rebuilt("another engine's");
}

#[test]
fn the_entries_used_longest_ago_make_room() {
    let rig = rig();
    rig.site(&format!("compile.cache-size = \"1MiB\"\n{PROVIDER}"));
    check(&rig).exits(0);
    let ours = entries(&rig).remove(0);
    let file = |name: &str, size: u64, age: u64| {
        let file = fs::File::create(rig.path(CACHE).join(name)).unwrap();
        let used = std::time::SystemTime::now() - std::time::Duration::from_secs(age * 3600);
        file.set_len(size).and_then(|()| file.set_modified(used)).unwrap();
    };
    file("x-recent.code", 100 << 10, 2);
    file("x-older.code", 900 << 10, 3);
    file("x-notes.txt", 2 << 20, 4);
    file(".draft-abandoned", 1 << 20, 5);
    fs::File::open(&ours).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();

    assert_eq!(compilations(&check(&rig).exits(0)), 0);
    let ours = ours.file_name().unwrap().to_str().unwrap();
    assert_eq!(rig.names_in(CACHE), [ours, "x-notes.txt", "x-recent.code"]);
}

#[test]
fn a_folder_that_others_can_write_is_refused() {
    let rig = rig();
    check(&rig).exits(0);
    let open_up = |path| fs::set_permissions(path, Permissions::from_mode(0o777)).unwrap();
    open_up(rig.path(CACHE));
    let elsewhere = check(&rig).exits(0);
    assert_eq!(compilations(&elsewhere), 1);
    assert_contains(&elsewhere.stderr, &[CACHE, "another user can write to it"]);

    open_up(rig.path("tmp").join(&rig.names_in("tmp")[0]));
    assert_contains(&check(&rig).exits(1).stderr, &["set XDG_CACHE_HOME"]);
}

#[test]
fn nothing_unverified_is_compiled() {
    let rig = rig();
    let trust = rig.vendor("acme");
    rig.vendor("stranger");
    let is_refused = |cause: &str| {
        let finished = check(&rig).exits(2);
        assert_contains(&finished.stderr, &[cause]);
        assert_eq!((compilations(&finished), entries(&rig)), (0, Vec::new()));
    };
    rig.site(&format!("{PROVIDER}sha256 = \"{}\"", "0".repeat(64)));
    is_refused("does not pin");
    rig.site(&format!("{trust}{PROVIDER}"));
    is_refused("it is not signed");
    rig.sign("plugins/it.wasm", "stranger");
    is_refused("not trusted");
    rig.sign("plugins/it.wasm", "acme");
    rig.write("plugins/it.wasm", variant(&small_plugin(), 1));
    is_refused("does not match");

    rig.write("plugins/it.wasm", small_plugin());
    let checked = dinrail(&rig, &["check", "site.toml", "--json"]).exits(0).json();
    rig.site(&format!("{trust}{PROVIDER}sha256 = {}", checked["providers"][0]["sha256"]));
    check(&rig).exits(0);
    // Code in the cache is no substitute for a signature.
    fs::remove_file(rig.path("plugins/it.wasm.minisig")).unwrap();
    assert_contains(&check(&rig).exits(2).stderr, &["it is not signed"]);
}
