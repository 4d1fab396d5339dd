//! Defence in depth: what is left to a plugin that breaks out of WebAssembly.
//!
//! The guardian opens devices, reads plugins and looks up names, so the scan process gives up the
//! file system whole. It does so before it starts a thread or runs a plugin, and no reload undoes it.

use std::path::PathBuf;

use landlock::{
    ABI, Access, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus, Scope,
    path_beneath_rules,
};
use serde::Serialize;

use super::syscalls;
use crate::output::STDOUT;

/// MADS messages carry the local time.
const TIME_ZONES: [&str; 2] = ["/etc/localtime", "/usr/share/zoneinfo"];

/// For each mechanism: `enforced`, or why it is not.
#[derive(Serialize)]
#[serde(tag = "event", rename = "confinement")]
pub struct Confinement {
    landlock: String,
    seccomp: String,
}

pub fn apply(writable: &[PathBuf]) -> Confinement {
    let landlock = match restrict_files(writable) {
        Ok(RulesetStatus::NotEnforced) => "not in this kernel".into(),
        // Older kernels lack the rules for truncation, ioctls and signals. Opening is always covered.
        Ok(RulesetStatus::FullyEnforced | RulesetStatus::PartiallyEnforced) => "enforced".into(),
        Err(error) => format!("failed: {error}"),
    };
    let seccomp = syscalls::restrict()
        .map_or_else(|error| format!("failed: {error}"), |()| "enforced".into());
    Confinement { landlock, seccomp }
}

fn restrict_files(writable: &[PathBuf]) -> Result<RulesetStatus, landlock::RulesetError> {
    let abi = ABI::V6;
    let ordinary_files = AccessFs::ReadFile
        | AccessFs::ReadDir
        | AccessFs::WriteFile
        | AccessFs::Truncate
        | AccessFs::MakeReg
        | AccessFs::MakeDir
        | AccessFs::RemoveFile;
    let status = Ruleset::default()
        .handle_access(AccessFs::from_all(abi))?
        .scope(Scope::from_all(abi))?
        .create()?
        .add_rules(path_beneath_rules(TIME_ZONES, AccessFs::ReadFile | AccessFs::ReadDir))?
        .add_rules(path_beneath_rules(writable, ordinary_files))?
        .restrict_self()?;
    Ok(status.ruleset)
}

impl Confinement {
    pub fn report(&self, json: bool) {
        tracing::info!(
            "the scan process is confined: Landlock {}, seccomp {}",
            self.landlock,
            self.seccomp
        );
        if json {
            STDOUT.send_json(self);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::net::{TcpListener, TcpStream};
    use std::os::unix::fs::{PermissionsExt, symlink};
    use std::os::unix::net::{UnixDatagram, UnixListener, UnixStream};
    use std::path::Path;
    use std::process::{Command, Stdio};

    use rustix::process::{Pid, test_kill_process};

    use super::*;

    /// Both mechanisms bind the thread that asks for them and its offspring, so the other tests stay free.
    fn confined<T: Send>(state_dir: &Path, work: impl FnOnce(Confinement) -> T + Send) -> T {
        std::thread::scope(|scope| scope.spawn(|| work(apply(&[state_dir.into()]))).join().unwrap())
    }

    #[test]
    fn only_the_state_folder_is_within_reach_if_landlock_is_reported() {
        let root = tempfile::tempdir().unwrap();
        let path = |name| root.path().join(name);
        fs::create_dir(path("state")).unwrap();
        for name in ["site.toml", "plugin.wasm"] {
            fs::write(path(name), "kept").unwrap();
        }
        symlink(path("site.toml"), path("state/link")).unwrap();

        confined(&path("state"), |confinement| {
            fs::write(path("state/new"), "saved").unwrap();
            fs::rename(path("state/new"), path("state/saved")).unwrap();
            assert_eq!(fs::read(path("state/saved")).unwrap(), b"saved");

            let refused = [
                fs::read(path("site.toml")).is_err(),
                fs::read(path("state/link")).is_err(),
                fs::read(path("state/../site.toml")).is_err(),
                fs::read_dir(root.path()).is_err(),
                fs::write(path("site.toml"), "changed").is_err(),
                fs::write(path("new"), "made").is_err(),
                fs::remove_file(path("plugin.wasm")).is_err(),
            ];
            let report = confinement.landlock;
            assert_eq!(refused, [report == "enforced"; 7], "Landlock: {report}");
        });
    }

    #[test]
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    fn the_filter_leaves_threads_and_tcp_and_takes_programs_signals_and_unix_sockets() {
        let state = tempfile::tempdir().unwrap();
        let socket = state.path().join("socket");
        let _unix_server = UnixListener::bind(&socket).unwrap();
        let tcp_server = TcpListener::bind("127.0.0.1:0").unwrap();
        // It ends when its input closes.
        let mut bystander = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
        let pid = Pid::from_child(&bystander);
        let attempts = || {
            [
                Command::new("true").status().map(drop),
                test_kill_process(pid).map_err(Into::into),
                UnixStream::connect(&socket).map(drop),
                UnixDatagram::pair().map(drop),
                fs::set_permissions(&socket, fs::Permissions::from_mode(0o600)),
            ]
            .map(|outcome| outcome.err().and_then(|error| error.raw_os_error()))
        };

        assert_eq!(attempts(), [None; 5]);
        confined(state.path(), |confinement| {
            assert_eq!(confinement.seccomp, "enforced");
            TcpStream::connect(tcp_server.local_addr().unwrap()).unwrap();
            let in_a_new_thread = std::thread::scope(|scope| scope.spawn(attempts).join().unwrap());
            assert_eq!(in_a_new_thread, [Some(libc::ENOSYS); 5]);
        });
        bystander.wait().unwrap();
    }
}
