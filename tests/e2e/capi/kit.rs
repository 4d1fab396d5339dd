//! libdinrail as a user gets it: installed in a prefix, and built against through pkg-config.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Finished, ROOMY, Rig};

/// `io` has the files `switch`, `relay` and `lamp`, and a link from the first to the last.
/// `bench` shows each numbered output on the input with its number.
pub fn site(scan: &str) -> String {
    format!(
        r#"format = 1
        scan = {{ {scan} }}
        link = [{{ from = "io.switch", to = "io.lamp" }}]

        [provider.bench]
        plugin = "virtual"
        {ROOMY}stale-after = "1h"
        safe = {{ valve = 6 }}
        config.digital-inputs = 1
        config.digital-outputs = 1
        config.analog-inputs = 2
        config.analog-outputs = 2
        config.channels = [
          {{ name = "valve", label = "Valve", type = "analog", output = true, min = 4, max = 20, unit = "mA" }},
        ]

        [provider.io]
        plugin = "sysfs"
        {ROOMY}stale-after = "1h"
        config.files = [
          {{ name = "switch", path = "switch", type = "digital" }},
          {{ name = "relay", path = "relay", type = "digital", output = true }},
          {{ name = "lamp", path = "lamp", type = "digital", output = true }},
        ]
        grant.files = {{ sysfs = "files", read = ["switch"], write = ["relay", "lamp"], safe = {{ relay = "0", lamp = "0" }} }}
        "#
    )
}

/// For `[scan]`: the usual period, and a guardian that is in no hurry.
pub const QUICK: &str = "stall-after = '1h'";
/// For `[scan]`: a site that never scans by itself, and is never late.
pub const LOCKSTEP: &str = "period = '60s', read-deadline = '60s', stall-after = '1h'";

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

#[track_caller]
pub fn succeeds(command: &mut Command) -> Finished {
    Finished::from(command.output().unwrap()).exits(0)
}

/// `tools/install-capi`, on the library that Cargo built beside this test.
pub fn installer(prefix: &Path) -> Command {
    let mut command = Command::new(in_repository("tools/install-capi"));
    command.arg(prefix).arg(std::env::current_exe().unwrap().with_file_name("libdinrail.so"));
    command.env_remove("DESTDIR").env_remove("LIBDIR");
    command
}

impl Rig {
    /// A rig with that site, and with the library and the binary under `prefix`.
    pub fn with_library(scan: &str) -> Self {
        let rig = Self::new();
        rig.write("site.toml", site(scan)).set("switch", "1").set("relay", "0").set("lamp", "0");
        succeeds(&mut installer(&rig.path("prefix")));
        fs::create_dir(rig.path("prefix/bin")).unwrap();
        std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_dinrail"), rig.path("prefix/bin/dinrail"))
            .unwrap();
        rig
    }

    /// Compiles a file of the repository under AddressSanitizer, and gives the command that runs it.
    pub fn compile(&self, source: &str, flags: &[&str]) -> Command {
        let mut query = Command::new("pkg-config");
        query.args(["--cflags", "--libs", "dinrail"]);
        let found = succeeds(query.env("PKG_CONFIG_PATH", self.path("prefix/lib/pkgconfig")));
        let mut compiler = Command::new(if source.ends_with(".c") { "gcc" } else { "g++" });
        compiler.args(["-Wall", "-Wextra", "-Wpedantic", "-Werror", "-g", "-pthread"]).args(flags);
        // Where addresses are very random, a movable program can land in the sanitizer's own range.
        compiler.args(["-fsanitize=address", "-no-pie", "-o"]).arg(self.path("program"));
        succeeds(compiler.arg(in_repository(source)).args(found.stdout.split_whitespace()));

        let mut program = Command::new(self.path("program"));
        let like = self.command(&[]);
        program.envs(like.get_envs().filter_map(|(name, value)| Some((name, value?))));
        program.env_remove("DINRAIL_LOG").env_remove("DINRAIL_EXECUTABLE");
        // The leak checker needs ptrace, which a container may deny. The programs count for themselves.
        program
            .env("ASAN_OPTIONS", "detect_leaks=0")
            .env("LD_LIBRARY_PATH", self.path("prefix/lib"));
        program.current_dir(self.path(""));
        program
    }
}
