use std::fs;
use std::os::fd::OwnedFd;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::{Mutex, RwLock};
use proptest::prelude::*;
use rustix::fs::{CWD, FileType, Mode};

use super::node::Want;
use super::pattern::{Pattern, normalize};
use super::*;
use crate::grant::fixtures::*;
use crate::grant::{self, Call, DeviceError, Direct, Opener, Position, Result, Rules};

/// Opens what a scope covers, as a guardian does, until it dies.
struct Guardian {
    scope: Scope,
    dead: AtomicBool,
}

impl Opener for Guardian {
    fn open(&self, node: &grant::Node) -> Result<OwnedFd> {
        assert!(self.scope.covers(node), "{node:?}");
        if self.dead.load(Ordering::SeqCst) {
            return Err(DeviceError::Unavailable("no guardian".into()));
        }
        Direct.open(node)
    }
}

/// A grant on `root`, in a folder that also has `secret`. Every file holds "1".
struct Tree {
    folder: tempfile::TempDir,
    guardian: Arc<Guardian>,
    access: Arc<Access>,
}

impl Tree {
    fn new(files: &[&str], table: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().join("root");
        for file in files.iter().chain(&["../secret"]).map(|file| root.join(file)) {
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, "1").unwrap();
        }
        let scope = on(&root, table);
        let guardian = Arc::new(Guardian { scope: scope.clone(), dead: false.into() });
        let access = Access::new(origin("p"), scope, Arc::new(Linux::new(guardian.clone())));
        Self { folder, guardian, access: Arc::new(access) }
    }

    fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join("root").join(file)
    }

    fn contents<const N: usize>(&self, files: [&str; N]) -> [String; N] {
        files.map(|file| fs::read_to_string(self.path(file)).unwrap())
    }

    fn open(&self, path: &str) -> Result<Handle> {
        self.access.clone().open(&Call::for_test(Position::Closed), path)
    }
}

fn on(root: &Path, table: &str) -> Scope {
    scope(&format!("sysfs = {root:?}\n{table}")).unwrap()
}

#[test]
fn a_wrong_table_names_the_fix() {
    assert_refused::<Scope>(&[
        ("sysfs = 1", "a directory"),
        ("sysfs = 'a'\nread = ['../b']", "it has a \"..\""),
        ("sysfs = 'a'\nread = ['/b']", "it is absolute"),
        ("sysfs = 'a'\nread = ['**/b']", "only *, ? and [a-z]"),
        ("sysfs = 'a'\nread = ['[b']", "has no ]"),
        ("sysfs = 'a'\nread = ['[!b]']", "rising ranges"),
        ("sysfs = 'a'\nread = 'b'\nsafe = { b = 0 }", "add \"b\" to write"),
        ("sysfs = 'a'\nwrite = 'b'\nsafe = { b = false }", "text, a number or \"hold\""),
        ("sysfs = 'a'\nwrite = 'b'\nsafe = { b = 0, './b' = 1 }", "twice"),
    ]);
}

#[test]
fn a_scope_knows_what_is_unguarded() {
    let ours =
        on("/a".as_ref(), "read = 'i'\nwrite = ['o*', 'p', 'q']\nsafe = { o1 = 0, p = 'hold' }");
    assert_eq!(reread(&ours), ours);
    assert_eq!(ours.unguarded().unwrap().example, r#"{ "o*" = "0", "q" = "0" }"#);
    assert!(ours.includes(&on("/a".as_ref(), "read = ['p', 'o?']")));
    assert!(!ours.includes(&on("/a".as_ref(), "write = 'i'")));
}

#[test]
fn two_writers_are_seen_through_any_spelling() {
    let tree = Tree::new(&["devices/led/level", "class/x"], "");
    symlink("../devices/led", tree.path("class/red")).unwrap();
    let writer = |(root, files): (&str, &str)| on(&tree.path(root), &format!("write = {files:?}"));
    for (one, other, shared) in [
        (("devices/led", "level"), ("class/../devices", "led/level"), true),
        (("devices/led", "level"), ("class", "red/level"), true),
        (("devices/led", "level"), ("class", "*/level"), true),
        (("absent", "a*"), ("absent", "*b"), true),
        (("absent", "o[0-3]"), ("absent", "o[4-7]"), false),
        (("devices", "*"), ("devices", "led/level"), false),
    ] {
        assert_eq!(
            writer(one).shared_output(&writer(other)).is_some(),
            shared,
            "{one:?} {other:?}"
        );
        assert_eq!(
            writer(other).shared_output(&writer(one)).is_some(),
            shared,
            "{other:?} {one:?}"
        );
    }
}

#[test]
fn nothing_outside_the_grant_is_reached() {
    let tree = Tree::new(&["in/a", "in/deep/b", "private"], "read = ['in/*', '*/secret']");
    symlink("../../secret", tree.path("in/out")).unwrap();
    symlink("../private", tree.path("in/aside")).unwrap();
    symlink("loop", tree.path("in/loop")).unwrap();
    symlink("..", tree.path("up")).unwrap();
    rustix::fs::mknodat(CWD, tree.path("in/fifo"), FileType::Fifo, Mode::RWXU, 0).unwrap();
    for (path, words) in [
        ("private", "add \"private\" to provider.p.grant.io.read"),
        ("in/deep/b", "add \"in/deep/b\" to"),
        ("../secret", "\"..\""),
        ("/in/a", "absolute"),
        ("in/a\0", "NUL"),
        ("in/out", "leads out"),
        ("up/secret", "leads out"),
        ("in/aside", "a link to \"private\""),
        ("in/loop", "leads to no granted file"),
        ("in/fifo", "not a regular file"),
        ("in/deep", "not a regular file"),
    ] {
        let why = denial(tree.open(path));
        assert!(why.contains(words), "{path}: {why}");
    }
    let call = Call::for_test(Position::Open);
    denial(tree.access.entries(&call, "up"));
    let file = tree.open("./in//a").unwrap();
    assert!(denial(file.write(&call, b"2")).contains("add \"in/a\" to provider.p.grant.io.write"));

    // Nor by swapping an open file for a link.
    fs::rename(tree.path("in/out"), tree.path("in/a")).unwrap();
    denial(file.read(&call));
}

#[test]
fn a_guardian_opens_only_what_is_granted() {
    let ours = on("/a".as_ref(), "read = '*/in'\nwrite = 'x/out'");
    let covers = |root: &str, path: &str, want| {
        ours.covers(&grant::Node::Sysfs(Node { root: root.into(), path: path.into(), want }))
    };
    let [read, write] = [Direction::Read, Direction::Write].map(Want::File);
    assert!(
        covers("/a", "x/in", read) && covers("/a", "x/out", read) && covers("/a", "x/out", write)
    );
    assert!(!covers("/a", "x/in", write) && !covers("/b", "x/in", read));
    assert!(["../in", "./in", "/x/in", "x//in"].iter().all(|path| !covers("/a", path, read)));
    assert!(covers("/a", "", Want::Listing) && !covers("/a", "..", Want::Listing));
    assert!(!covers("/a", "x/y", Want::Listing) && !covers("/a", "x/y", Want::Target));
}

#[test]
fn the_gate_compares_trimmed_values_and_sees_through_a_link() {
    let tree = Tree::new(&["relay"], "write = '*'\nsafe = { relay = 0 }");
    symlink("relay", tree.path("alias")).unwrap();
    let call = Call::for_test(Position::Closed);
    for name in ["relay", "alias"] {
        let file = tree.open(name).unwrap();
        assert!(denial(file.write(&call, b"00")).contains("departs"));
        file.write(&call, b" 0\n").unwrap();
        file.write(&Call::for_test(Position::Open), b"7").unwrap();
        file.write(&Call::for_test(Position::Standby), b"0").unwrap();
        assert_eq!(file.read(&call).unwrap(), b"7");
    }
}

#[test]
fn entries_shows_only_what_leads_to_something_granted() {
    let tree =
        Tree::new(&["28-a/temperature", "28-a/id", "master/id", "file"], "read = '*/temperature'");
    let entries = |directory| tree.access.entries(&Call::for_test(Position::Closed), directory);
    assert_eq!(entries("").unwrap(), ["28-a"]);
    assert_eq!(entries("28-a/").unwrap(), ["temperature"]);
    denial(entries("28-a/id"));
}

#[test]
fn safe_values_are_written_past_a_missing_file_but_not_to_kept_ones() {
    let table = "write = '*'\nsafe = { absent = 0, 'o*' = 'off', o2 = 2.5, o3 = 'hold' }";
    let tree = Tree::new(&["o1", "o2", "o3", "o4", "other"], table);
    let kept = on(tree.folder.path(), "write = ['root/o4', 'root/ot*']");
    assert!(tree.access.drive_safe(&[&kept], soon()).unwrap_err().describe().contains("absent"));
    assert_eq!(tree.contents(["o1", "o2", "o3", "o4", "other"]), ["off", "2.5", "1", "1", "1"]);
    assert!(!tree.path("absent").exists());
}

#[test]
fn safe_values_land_when_nothing_can_be_opened_any_more() {
    let tree = Tree::new(&["a", "b/c"], "write = ['a', '*/c']\nsafe = { a = 0, '*/c' = 0 }");
    tree.access.drive_safe(&[], soon()).unwrap();
    tree.guardian.dead.store(true, Ordering::SeqCst);
    ["a", "b/c"].iter().for_each(|file| fs::write(tree.path(file), "111").unwrap());
    tree.access.drive_safe(&[], soon()).unwrap();
    assert_eq!(tree.contents(["a", "b/c"]), ["0", "0"]);
}

/// Files that log each call. Reads, and writes of "stick", then wait for `latch`.
#[derive(Default)]
struct Sticky {
    latch: RwLock<()>,
    log: Mutex<Vec<String>>,
}

impl Backend for Arc<Sticky> {
    fn open(&self, _: &Path, path: &str, _: Direction) -> Result<Box<dyn File>> {
        Ok(Box::new((self.clone(), path.to_owned())))
    }

    fn list(&self, _: &Path, _: &str) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}

impl File for (Arc<Sticky>, String) {
    fn read(&mut self) -> Result<Vec<u8>> {
        self.write(b"stick").map(|()| Vec::new())
    }

    fn write(&mut self, value: &[u8]) -> Result<()> {
        self.0.log.lock().push(format!("{} {}", self.1, value.escape_ascii()));
        drop((value == b"stick").then(|| self.0.latch.read()));
        Ok(())
    }
}

#[test]
fn a_stuck_call_holds_up_no_other_safe_write_and_cannot_undo_its_own() {
    let files = Arc::new(Sticky::default());
    let granted = on("/a".as_ref(), "write = ['a', 'b']\nsafe = { a = 0, b = 0 }");
    let access = Arc::new(Access::new(origin("p"), granted, Arc::new(files.clone())));
    let call = || Call::for_test(Position::Open);
    let [a, b] = ["a", "b"].map(|path| access.clone().open(&call(), path).unwrap());
    std::thread::scope(|threads| {
        let _latch = files.latch.write();
        threads.spawn(|| a.write(&call(), b"stick").unwrap());
        threads.spawn(|| b.read(&call()).unwrap());
        wait_until(|| files.log.lock().len() == 2);
        assert_eq!(access.drive_safe(&[], Instant::now()), Err(DeviceError::Timeout));
        threads.spawn(|| access.drive_safe(&[], soon()).unwrap());
        wait_until(|| files.log.lock().len() == 4);
    });
    assert_eq!(files.log.lock()[2..], ["b 0", "b 0", "a 0"]);
}

#[test]
fn open_files_are_limited_and_given_back() {
    let names: Vec<String> = (0..513).map(|number| number.to_string()).collect();
    let tree = Tree::new(&names.iter().map(String::as_str).collect::<Vec<_>>(), "read = '*'");
    let handles: Vec<_> = names.iter().map_while(|name| tree.open(name).ok()).collect();
    assert_eq!(handles.len(), 512);
    drop(handles);
    assert!(tree.open("512").is_ok());
}

/// Every name of up to four letters out of three.
fn short_names() -> Vec<String> {
    let mut names = vec![String::new()];
    for shorter in 0..40 {
        names.extend(['a', 'b', 'c'].map(|letter| format!("{}{letter}", names[shorter])));
    }
    names.split_off(1)
}

/// An independent matcher.
fn oracle(glob: &str) -> impl Fn(&str) -> bool + use<> {
    let glob = globset::GlobBuilder::new(glob).literal_separator(true).build().unwrap();
    let matcher = glob.compile_matcher();
    move |path| matcher.is_match(path)
}

/// Up to two characters, so that two of them that overlap do so in a short name.
const GLOB: &str = r"\*|\*?([ab?]|\[a-b\]|\[bc\])\*?(([ab?]|\[ac\])\*?)?";

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn globs_match_as_globset_does(
        steps in prop::collection::vec(GLOB, 1..3),
        path in "[abc]{1,3}(/[abc]{1,3})?",
    ) {
        let glob = steps.join("/");
        let ours = Pattern::parse(&glob).unwrap();
        prop_assert_eq!(ours.includes(&Pattern::literal(&path)), oracle(&glob)(&path));
    }

    #[test]
    fn overlap_is_exact_and_inclusion_is_sound(one in GLOB, other in GLOB) {
        let (in_one, in_other, names) = (oracle(&one), oracle(&other), short_names());
        let (one, other) = (Pattern::parse(&one).unwrap(), Pattern::parse(&other).unwrap());
        prop_assert_eq!(one.overlaps(&other), names.iter().any(|it| in_one(it) && in_other(it)));
        prop_assert!(!one.includes(&other) || names.iter().all(|it| in_one(it) || !in_other(it)));
        prop_assert!(one.includes(&one));
    }

    #[test]
    fn a_path_that_is_accepted_stays_below_its_directory(text in r"[a./*\[\]é-]{0,12}") {
        if let Ok(path) = normalize(&text) {
            let is_name = |step| matches!(step, std::path::Component::Normal(_));
            prop_assert!(Path::new(&path).components().all(is_name));
            prop_assert_eq!(normalize(&path), Ok(path));
        }
        if let Ok(pattern) = Pattern::parse(&text) {
            prop_assert_eq!(Pattern::parse(&pattern.to_string()), Ok(pattern));
        }
    }
}
