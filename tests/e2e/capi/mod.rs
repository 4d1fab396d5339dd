//! libdinrail, through C and C++ programs that run under AddressSanitizer.

mod failures;
mod kit;
mod operating;
mod plc;

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use dinrail_exchange::{Status, VERSION};
use kit::{LOCKSTEP, QUICK, in_repository, installer, site, succeeds};
use plc::Plc;
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{ROOMY, Rig, assert_contains, wait_for, wait_until};

#[test]
fn the_committed_header_is_what_cbindgen_makes() {
    let config = cbindgen::Config::from_file(in_repository("host/capi/cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new()
        .with_config(config)
        .with_src(in_repository("host/exchange/src/codes.rs"))
        .with_src(in_repository("host/capi/src/lib.rs"));
    let mut made = Vec::new();
    builder.generate().unwrap().write(&mut made);

    let header = in_repository("host/capi/include/dinrail.h");
    if std::env::var_os("DINRAIL_WRITE_HEADER").is_some() {
        fs::write(&header, &made).unwrap();
    }
    let is_current = fs::read(header).unwrap() == made;
    assert!(is_current, "dinrail.h is out of date; run this test with DINRAIL_WRITE_HEADER=1");
}

fn keeps_the_contract(flags: &[&str]) {
    let rig = Rig::with_library(LOCKSTEP);
    rig.write("wrong.toml", "[provider.io]\nplugin = 'virtaul'");
    succeeds(rig.compile("tests/capi/contract.c", flags).arg(VERSION));
}

#[test]
fn a_c_program_gets_what_the_header_promises() {
    keeps_the_contract(&[]);
}

#[test]
fn so_does_one_that_was_built_with_the_first_header() {
    keeps_the_contract(&["-I", in_repository("tests/fixtures/libdinrail-1").to_str().unwrap()]);
}

#[test]
fn the_cpp_class_scans_scales_and_signals() {
    let rig = Rig::with_library(LOCKSTEP);
    rig.write("quick.toml", site(QUICK));
    let strict = ["-std=c++17", "-Wconversion", "-Wshadow"];
    succeeds(&mut rig.compile("tests/capi/provider.cpp", &strict));
}

#[test]
fn the_examples_build_and_run() {
    let rig = Rig::with_library(QUICK);
    let example = fs::read_to_string(in_repository("examples/c-interface/site.toml")).unwrap();
    rig.write("site.toml", example).edit_site("\"virtual\"\n", &format!("\"virtual\"\n{ROOMY}"));
    for (file, standard) in [("thermostat.c", "-std=gnu99"), ("thermostat.cpp", "-std=c++11")] {
        let mut command = rig.compile(&format!("examples/c-interface/{file}"), &[standard]);
        let mut example = command.stderr(File::create(rig.path("log")).unwrap()).spawn().unwrap();
        let log = || fs::read_to_string(rig.path("log")).unwrap();
        wait_until("the heater to go on and off", || {
            assert_eq!(example.try_wait().unwrap(), None, "{}", log());
            log().contains("heater on at 1") && log().contains("heater off at 2")
        });
        kill_process(Pid::from_child(&example), Signal::INT).unwrap();
        assert!(wait_for(file, || example.try_wait().unwrap()).success(), "{}", log());
    }
}

#[test]
fn it_installs_as_a_package_would_and_exports_only_the_header() {
    let rig = Rig::new();
    let mut install = installer("/usr".as_ref());
    succeeds(install.env("DESTDIR", rig.path("root")).env("LIBDIR", "lib/any-linux-gnu"));
    let libraries = rig.path("root/usr/lib/any-linux-gnu");
    assert_contains(
        &fs::read_to_string(libraries.join("pkgconfig/dinrail.pc")).unwrap(),
        &["prefix=/usr\nlibdir=${prefix}/lib/any-linux-gnu\n", &format!("Version: {VERSION}\n")],
    );
    assert!(rig.path("root/usr/include/dinrail.hpp").is_file());

    let library = libraries.join("libdinrail.so");
    let dynamic = succeeds(Command::new("readelf").arg("-d").arg(&library)).stdout;
    assert_contains(&dynamic, &["[libdinrail.so.1]"]);
    let header = fs::read_to_string(rig.path("root/usr/include/dinrail.h")).unwrap();
    let exported = succeeds(Command::new("nm").args(["-Dj", "--defined-only"]).arg(&library));
    assert_contains(&exported.stdout, &["dinrail_open"]);
    exported.stdout.lines().for_each(|name| assert_contains(&header, &[&format!("{name}(")]));
}

#[test]
fn the_binary_is_sought_in_order_and_must_be_of_the_same_version() {
    let rig = Rig::with_library(QUICK);
    let scripts = [
        ("older", r#"printf '\7\0\0\0"0.0.1"' >&0; exec cat"#),
        ("stranger", "exit 2"),
        ("mute", "exec cat"),
    ];
    for (name, script) in scripts {
        rig.write(name, format!("#!/bin/sh\n{script}\n"));
        fs::set_permissions(rig.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut plc = Plc::new_with(rig, |command| {
        command.env("DINRAIL_EXECUTABLE", "./older");
    });
    let fix = format!("install dinrail {VERSION}");
    plc.fails("open", Status::Failed, &["./older is version \"0.0.1\"", &fix]);
    for (executable, problem) in [("./stranger", "does not answer"), ("./absent", "cannot be")] {
        plc.ok(&format!("executable {executable}"));
        plc.fails("open", Status::Failed, &[executable, problem, &fix]);
    }
    plc.ok("executable ./mute");
    plc.ok("setup-timeout 100");
    plc.fails("open", Status::Failed, &["./mute does not answer"]);

    let rig = Rig::with_library(QUICK);
    fs::rename(rig.path("prefix/bin"), rig.path("elsewhere")).unwrap();
    let path = rig.path("elsewhere");
    let mut plc = Plc::new_with(rig, |command| {
        command.env("PATH", path);
    });
    plc.energise(&["open"]);
    plc.close();
}
