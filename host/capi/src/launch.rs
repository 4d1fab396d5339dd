//! Finds the `dinrail` binary, and makes the command that starts it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::boundary;

/// From the library's folder: a build folder, `PREFIX/lib`, and `PREFIX/lib/ARCHITECTURE`.
const NEARBY: [&str; 3] = ["dinrail", "../bin/dinrail", "../../bin/dinrail"];
/// The host must not speak to the service manager in the program's name.
const SERVICE_VARIABLES: [&str; 3] = ["NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC"];

pub(crate) struct Launch<'a> {
    pub(crate) site_file: &'a Path,
    pub(crate) executable: Option<&'a Path>,
    pub(crate) state_dir: Option<&'a Path>,
    pub(crate) simulate: bool,
}

impl Launch<'_> {
    pub(crate) fn command(&self) -> Command {
        let mut command = Command::new(self.executable());
        command.arg(dinrail_exchange::SUBCOMMAND).args(self.simulate.then_some("--simulate"));
        if let Some(folder) = self.state_dir {
            command.arg(OsString::from_iter(["--state-dir=".as_ref(), folder.as_os_str()]));
        }
        command.arg("--").arg(self.site_file).stdout(Stdio::null());
        for name in SERVICE_VARIABLES {
            command.env_remove(name);
        }
        command
    }

    fn executable(&self) -> PathBuf {
        let named = || std::env::var_os("DINRAIL_EXECUTABLE").filter(|it| !it.is_empty());
        let nearby = || {
            let folder = own_folder()?;
            NEARBY.iter().map(|path| folder.join(path)).find(|path| path.is_file())
        };
        let given = self.executable.map(PathBuf::from).or_else(|| named().map(PathBuf::from));
        given.or_else(nearby).unwrap_or_else(|| "dinrail".into())
    }
}

fn own_folder() -> Option<PathBuf> {
    // SAFETY: `dladdr` only looks the address up. The name that it gives lasts while we are loaded.
    let library = unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        libc::dladdr(own_folder as *const _, &mut found);
        boundary::path(found.dli_fname)
    };
    Some(library?.canonicalize().ok()?.parent()?.into())
}
