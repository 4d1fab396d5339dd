//! `dinrail add`

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Stdio;

use serde_json::json;

use crate::support::guest;
use crate::support::{Finished, Rig, assert_contains};

const POINTS: &str = r#"points=[{name="start",at="d0"},{name="pump",at="c0",output=true}]"#;
const BLOCK: &str = r#"
[provider.skid]
plugin = "modbus"

[provider.skid.config]
points = [
  { name = "start", at = "d0" },
  { name = "pump", at = "c0", output = true },
]

# Reads and writes the configured points
[provider.skid.grant.link]
modbus = "tcp:127.0.0.1:1502"
read = ["d0"]
write = ["c0"]
safe = { c0 = 0 }
"#;
const TARGET: &str = "--set link.modbus=tcp:127.0.0.1:1502";

/// `dinrail add site.toml`, with arguments that hold no spaces.
fn add(rig: &Rig, arguments: &str, typed: &str) -> Finished {
    let mut command = rig.command(&["add", "site.toml"]);
    command.args(arguments.split_whitespace());
    let command = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // It may have refused the call already.
    let _ = child.stdin.take().unwrap().write_all(typed.as_bytes());
    child.wait_with_output().unwrap().into()
}

fn add_skid(rig: &Rig, flags: &str, typed: &str) -> Finished {
    add(rig, &format!("modbus skid --config {POINTS} {flags}"), typed)
}

fn text(rig: &Rig) -> String {
    fs::read_to_string(rig.path("site.toml")).unwrap()
}

#[test]
fn answers_and_flags_write_the_same_block_after_the_comments() {
    let before = "# Line 3\nformat   = 1 # oddly spaced\n\n[scan]\n# period = \"1s\"\n";
    let approve = format!("{TARGET} --approve link");
    let yes = format!("{TARGET} --yes");
    for (flags, typed) in [("", "tcp:127.0.0.1:1502\ny\n"), (&approve, ""), (&yes, "")] {
        let rig = Rig::new();
        let said = add_skid(rig.write("site.toml", before), flags, typed).exits(0).stdout;
        assert_contains(&said, &["grant link: Reads and writes", r#"write = ["c0"]"#]);
        assert!(!said.contains("chose this target"), "{said}");
        assert_eq!(text(&rig), format!("{before}{BLOCK}"));
    }
}

#[test]
fn nothing_is_granted_by_default_and_nothing_written_that_fails_check() {
    let rig = Rig::new();
    let before = text(rig.site("[provider.bench]\nplugin = \"virtual\""));
    let is_refused = |finished: Finished, cause: &str| {
        assert_contains(&finished.exits(2).stderr, &[cause]);
        assert_eq!(text(&rig), before);
    };
    for (flags, typed, cause) in [
        ("", "", "pass --set link.modbus=VALUE"),
        ("--yes", "", "pass --set link.modbus=VALUE"),
        (TARGET, "", "pass --approve link"),
        (TARGET, "\n", "skid cannot start"),
        (TARGET, "yellow\n", "skid cannot start"),
        ("--yes --deny link", "", "skid cannot start"),
        ("--yes --set link.modbus=nonsense", "", "would not pass `dinrail check`"),
        ("--approve lnk", "", "it asks for [link]"),
        ("--config max-gap=wide", "", "config.max-gap"),
    ] {
        is_refused(add_skid(&rig, flags, typed), cause);
    }
    is_refused(add(&rig, "virtual bench", ""), "a provider named bench already");
    is_refused(add(&rig, "virtual a.b", ""), "not a valid name");
    is_refused(add(&rig, "nonesuch", ""), "no plugin with the id");
    is_refused(add(&rig, guest("healthy").to_str().unwrap(), ""), "dinrail plugin install");
}

#[test]
fn the_file_keeps_its_encoding_line_ends_mode_and_symlink() {
    let windows = |text: &str| -> Vec<u8> {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    let rig = Rig::new();
    rig.write("files/real.toml", windows("# 20 °C\n"));
    fs::set_permissions(rig.path("files/real.toml"), Permissions::from_mode(0o640)).unwrap();
    symlink("files/real.toml", rig.path("site.toml")).unwrap();

    add_skid(&rig, &format!("{TARGET} --yes"), "").exits(0);
    assert!(rig.path("site.toml").is_symlink());
    assert_eq!(fs::read(rig.path("site.toml")).unwrap(), windows(&format!("# 20 °C\n{BLOCK}")));
    assert_eq!(fs::metadata(rig.path("site.toml")).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(rig.names_in("files"), ["real.toml"]);
}

#[test]
fn a_missing_file_is_made_and_any_style_of_table_is_added_to() {
    let rig = Rig::new();
    add(&rig, "virtual", "").exits(0);
    assert_eq!(text(&rig), "format = 1\n\n[provider.virtual]\nplugin = \"virtual\"\n");
    for before in
        ["provider.a.plugin = 'virtual' # kept", "provider = { a.plugin = 'virtual' } # kept"]
    {
        add_skid(rig.write("site.toml", before), &format!("{TARGET} --yes"), "").exits(0);
        assert_contains(&text(&rig), &["# kept"]);
        let checked = rig.dinrail(&["check", "site.toml", "--json"]).exits(0).json();
        assert_eq!(checked["providers"][1]["grants"]["link"]["write"], json!(["c0"]));
    }
}

#[test]
fn a_target_that_the_plugin_chose_is_pointed_out_and_an_omitted_one_is_asked_for() {
    let rig = Rig::new();
    rig.site("").write("plugins/it.wasm", fs::read(guest("presumes")).unwrap());
    let said = add(&rig, "presumes", "y\nmodbus\ntcp:127.0.0.1:1502\n7\nyes\n\n").exits(0).stdout;
    assert_contains(&said, &[r#"sysfs = "files"    <- the plugin chose this target itself"#]);
    assert_contains(&said, &["which of your secrets is sent", "web is refused"]);
    assert_contains(&said, &[r#""file-499","trigger"]"#]);
    assert_contains(&text(&rig), &["modbus = \"tcp:127.0.0.1:1502\"\nunit = 7\n"]);

    add(rig.site(""), "presumes --approve files --deny device --deny web", "").exits(0);
    assert!(!text(&rig).contains("device"));
}

#[test]
fn a_plugin_s_text_stays_text_on_the_screen_and_in_the_file() {
    let rig = Rig::new();
    rig.site("").write("plugins/it.wasm", fs::read(guest("terminal-escapes")).unwrap());
    let said = add(&rig, "terminal-escapes", "files\ny\n").exits(0).stdout;
    for text in [said, text(&rig)] {
        assert_contains(&text, &[r"\r\nFORGED"]);
        assert!(!text.contains(['\x1b', '\r', '\u{9b}', '\u{202e}']), "{text:?}");
    }
}
