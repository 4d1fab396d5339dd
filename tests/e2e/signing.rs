//! Keys, signatures, pins and installation. Debian's `minisign` checks the format both ways.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use crate::support::plugins::{small_plugin, variant};
use crate::support::{Finished, Rig, assert_contains};

const ID: &str = "every-interface";
const INSTALLED: &str = "every-interface.wasm";

fn rig() -> Rig {
    let rig = Rig::new();
    rig.site("").write("new.wasm", small_plugin());
    rig
}

/// `dinrail plugin`, with arguments that hold no spaces.
fn plugin(rig: &Rig, arguments: &str) -> Finished {
    rig.dinrail(&["plugin"].into_iter().chain(arguments.split(' ')).collect::<Vec<_>>())
}

fn minisign(rig: &Rig, arguments: &str, typed: &str) -> Finished {
    let mut command = Command::new("minisign");
    command.args(arguments.split(' ')).current_dir(rig.path(""));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("install Debian's minisign");
    child.stdin.take().unwrap().write_all(typed.as_bytes()).unwrap();
    child.wait_with_output().unwrap().into()
}

fn mode(rig: &Rig, name: &str) -> u32 {
    fs::metadata(rig.path(name)).unwrap().permissions().mode() & 0o777
}

#[test]
fn minisign_and_dinrail_take_each_other_s_keys_and_signatures() {
    let rig = rig();
    plugin(&rig, "keygen ours").exits(0);
    minisign(&rig, "-G -W -p theirs.pub -s theirs.key", "").exits(0);
    for (name, other) in [("ours", "theirs"), ("theirs", "ours")] {
        rig.sign("new.wasm", name);
        minisign(&rig, &format!("-V -m new.wasm -p {name}.pub"), "").exits(0);
        minisign(&rig, &format!("-V -m new.wasm -p {other}.pub"), "").exits(1);

        fs::remove_file(rig.path("new.wasm.minisig")).unwrap();
        minisign(&rig, &format!("-S -m new.wasm -s {name}.key"), "").exits(0);
        plugin(&rig, &format!("verify new.wasm --key {name}.pub")).exits(0);
        let refused = plugin(&rig, &format!("verify new.wasm --key {other}.pub")).exits(1);
        assert_contains(&refused.stderr, &["not trusted"]);
    }
    rig.write("new.wasm", variant(&small_plugin(), 1));
    let refused = plugin(&rig, "verify new.wasm --key theirs.pub").exits(1);
    assert_contains(&refused.stderr, &["the file has changed since it was signed"]);
}

#[test]
fn a_password_protects_the_secret_key() {
    let rig = rig();
    rig.write("password", "open sesame\n").write("wrong", "guess");
    plugin(&rig, "keygen acme --password-file password").exits(0);
    let sign = |more: &str| plugin(&rig, &format!("sign new.wasm --key acme.key{more}"));
    assert_contains(&sign("").exits(2).stderr, &["DINRAIL_KEY_PASSWORD"]);
    assert_contains(&sign(" --password-file wrong").exits(2).stderr, &["Wrong password"]);
    assert!(!rig.path("new.wasm.minisig").exists());

    let mut by_variable = rig.command(&["plugin", "sign", "new.wasm", "--key", "acme.key"]);
    by_variable.env("DINRAIL_KEY_PASSWORD", "open sesame");
    Finished::from(by_variable.output().unwrap()).exits(0);
    minisign(&rig, "-V -m new.wasm -p acme.pub", "").exits(0);
    minisign(&rig, "-S -m new.wasm -s acme.key", "open sesame\n").exits(0);
    plugin(&rig, "verify new.wasm --key acme.pub").exits(0);
}

#[test]
fn a_secret_key_is_private_and_never_overwritten() {
    let rig = rig();
    rig.vendor("acme");
    assert_eq!((mode(&rig, "acme.key"), mode(&rig, "acme.pub")), (0o600, 0o644));
    let key = fs::read(rig.path("acme.key")).unwrap();
    assert_contains(&plugin(&rig, "keygen acme").exits(2).stderr, &["never overwritten"]);
    assert_eq!(fs::read(rig.path("acme.key")).unwrap(), key);

    for (call, cause) in [
        ("sign new.wasm --key acme.pub", "not a secret key"),
        ("sign site.toml --key acme.key", "not a WebAssembly component"),
        ("verify new.wasm --key acme.key", "not a minisign public key"),
        ("verify new.wasm --site site.toml", "no key to check against"),
    ] {
        assert_contains(&plugin(&rig, call).exits(2).stderr, &[cause]);
    }
}

#[test]
fn install_takes_only_what_the_site_would_run() {
    let rig = rig();
    let trust = rig.vendor("acme");
    rig.vendor("stranger");
    let refused = |arguments: &str, cause: &str| {
        let stderr = plugin(&rig, &format!("install new.wasm {arguments}")).exits(1).stderr;
        assert_contains(&stderr, &["new.wasm was not installed", cause]);
        assert_eq!(rig.names_in("plugins"), [""; 0]);
    };
    rig.site(&trust);
    refused("--site site.toml", "it is not signed");
    rig.sign("new.wasm", "stranger");
    refused("--site site.toml", "not trusted");
    refused("--dir plugins --key acme.pub", "not trusted");
    rig.write("new.wasm.minisig", "untrusted comment: cut off");
    refused("--site site.toml", "its signature file is damaged");

    rig.write("new.wasm", &small_plugin()[..3000]).sign("new.wasm", "acme");
    refused("--site site.toml", "cut off");
    rig.write("new.wasm", small_plugin()).sign("new.wasm", "acme");
    rig.site(&format!("[provider.it]\nplugin = \"{ID}\"\nsha256 = \"{}\"", "0".repeat(64)));
    refused("--site site.toml", "pins another file");
}

#[test]
fn an_upgrade_replaces_the_file_and_its_signature_and_remove_leaves_nothing() {
    let rig = rig();
    let site = format!("{}[provider.it]\nplugin = \"{ID}\"", rig.vendor("acme"));
    rig.site(&site);
    for file in [small_plugin(), variant(&small_plugin(), 1)] {
        rig.write("new.wasm", &file).sign("new.wasm", "acme");
        let said = plugin(&rig, "install new.wasm --site site.toml").exits(0).stdout;
        assert_contains(&said, &["installed every-interface 1.0.0", "signed by RW"]);

        let found = plugin(&rig, &format!("inspect {ID} --site site.toml --json")).exits(0).json();
        assert_contains(&site, &[found["signer"].as_str().unwrap()]);
        assert_eq!(rig.names_in("plugins"), [".signatures", INSTALLED]);
        let signature = format!("{}.minisig", found["sha256"].as_str().unwrap());
        assert_eq!(rig.names_in("plugins/.signatures"), [signature]);
        assert_eq!(fs::read(rig.path("plugins").join(INSTALLED)).unwrap(), file);
        assert_eq!(mode(&rig, "plugins/every-interface.wasm"), 0o644);
    }

    let remove = || plugin(&rig, &format!("remove {ID} --site site.toml"));
    assert_contains(&remove().exits(2).stderr, &["it needs every-interface"]);
    rig.site("");
    remove().exits(0);
    assert_eq!(rig.names_in("plugins"), [""; 0]);
    assert_contains(&remove().exits(2).stderr, &["is not in"]);
}

#[test]
fn install_uses_the_user_s_folder_and_warns_of_a_file_that_shadows_it() {
    let rig = rig();
    let folder = "data/dinrail/plugins/io-providers";
    assert_eq!(plugin(&rig, "install new.wasm").exits(0).stderr, "");
    assert_eq!(rig.names_in(folder), [INSTALLED]);
    rig.write(&format!("{folder}/copied.wasm"), variant(&small_plugin(), 1));
    assert_contains(&plugin(&rig, "install new.wasm").exits(0).stderr, &["copied.wasm", "shadows"]);

    assert_contains(&plugin(&rig, "remove ../new").exits(2).stderr, &["is not an id"]);
    assert_contains(&plugin(&rig, "remove modbus").exits(2).stderr, &["bundled"]);
    plugin(&rig, &format!("remove {ID}")).exits(0);
    assert_eq!(rig.names_in(folder), [""; 0]);
}

#[test]
fn a_trusted_key_s_signature_must_fit_even_where_none_is_required() {
    let rig = rig();
    let trust = rig.vendor("acme").replace("true", "false");
    rig.site(&format!("{trust}[provider.it]\nplugin = \"{ID}\""));
    rig.write("plugins/it.wasm", small_plugin()).dinrail(&["check", "site.toml"]).exits(0);
    rig.sign("plugins/it.wasm", "acme");
    rig.write("plugins/it.wasm", variant(&small_plugin(), 1));
    assert_contains(&rig.dinrail(&["check", "site.toml"]).exits(2).stderr, &["does not match"]);
}
