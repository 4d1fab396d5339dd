//! The folder in which a running host keeps its lock and its socket.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::{env, io};

use anyhow::{Context, Result, bail};

use crate::exit::wrong_call;

const SOCKET: &str = "control.sock";
/// The home of the packaged service's user.
const SERVICE_HOME: &str = "/var/lib/dinrail";

#[derive(clap::Args, Clone)]
pub struct StateDir {
    /// The running host's own folder [default: $XDG_STATE_HOME/dinrail]
    #[arg(long, value_name = "DIR", env = "DINRAIL_STATE_DIR")]
    state_dir: Option<PathBuf>,
}

/// A state folder that no other host can take while this lives.
pub struct Claim {
    pub path: PathBuf,
    /// The scan process holds a copy, so the lock lasts until it has made the outputs safe too.
    pub lock: File,
    pub listener: UnixListener,
}

impl StateDir {
    #[cfg(feature = "demo")]
    pub fn at(path: PathBuf) -> Self {
        Self { state_dir: Some(path) }
    }

    pub fn path(&self) -> Result<PathBuf> {
        let xdg =
            env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
        let usual =
            || Some(xdg.or_else(|| Some(env::home_dir()?.join(".local/state")))?.join("dinrail"));
        let path = self
            .state_dir
            .clone()
            .or_else(usual)
            .ok_or_else(|| wrong_call("there is no home folder; pass --state-dir"))?;
        Ok(std::path::absolute(path)?)
    }

    /// Its path, once it exists.
    pub fn create(&self) -> Result<PathBuf> {
        let path = self.path()?;
        let created = DirBuilder::new().recursive(true).mode(0o700).create(&path);
        created.with_context(|| unusable(&path)).map(|()| path)
    }

    pub fn claim(&self) -> Result<Claim> {
        let path = self.create()?;
        let unusable = || unusable(&path);
        let status = fs::metadata(&path).with_context(unusable)?;
        if status.uid() != rustix::process::geteuid().as_raw() || status.mode() & 0o002 != 0 {
            bail!(
                "other users can write to {}; pass --state-dir with a folder of your own",
                path.display()
            );
        }

        let mut options = File::options();
        let options = options.create(true).truncate(false).write(true).mode(0o600);
        let mut lock = options.open(path.join("lock")).with_context(unusable)?;
        match lock.try_lock() {
            // Only for the message below, so a full disk is no reason to refuse.
            Ok(()) => drop(lock.set_len(0).and_then(|()| write!(lock, "{}", std::process::id()))),
            Err(TryLockError::Error(error)) => return Err(error).with_context(unusable),
            Err(TryLockError::WouldBlock) => {
                let pid = fs::read_to_string(path.join("lock")).unwrap_or_default();
                bail!(
                    "another dinrail (process {}) is using the state folder {}; stop it, or pass another with --state-dir",
                    dinrail_host::printable(&pid),
                    path.display()
                );
            }
        }

        let listener = at_socket(&path, |socket| {
            let _ = fs::remove_file(socket);
            let listener = UnixListener::bind(socket)?;
            fs::set_permissions(socket, fs::Permissions::from_mode(0o600))?;
            Ok(listener)
        });
        Ok(Claim { listener: listener.with_context(unusable)?, path, lock })
    }

    pub fn connect(&self) -> Result<UnixStream> {
        let path = self.path()?;
        at_socket(&path, |socket| UnixStream::connect(socket)).map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => anyhow::anyhow!("the host in {} belongs to another user; run this as that user", path.display()),
            _ if self.state_dir.is_none() && !path.starts_with(SERVICE_HOME) && Path::new(SERVICE_HOME).exists() => {
                anyhow::anyhow!("this user runs no host; for the system's service, put `sudo -u dinrail` before this command")
            }
            _ => anyhow::anyhow!(
                "no host is running with the state folder {}; start one with `dinrail run`, or pass its --state-dir",
                path.display()
            ),
        })
    }
}

impl Claim {
    pub fn remove_socket(&self) {
        let _ = fs::remove_file(self.path.join(SOCKET));
        // A client that no scan process is left to accept would wait for ever.
        if self.listener.set_nonblocking(true).is_ok() {
            while self.listener.accept().is_ok() {}
        }
    }
}

fn unusable(path: &Path) -> String {
    format!("cannot use {} as the state folder; pass another with --state-dir", path.display())
}

/// A socket's path may have only 107 bytes, so it is reached through the open folder.
fn at_socket<T>(folder: &Path, action: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let folder = File::open(folder)?;
    action(format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).as_ref())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rustix::event::{PollFd, PollFlags, poll};

    use super::*;
    use crate::control::{Request, ask};

    #[test]
    fn a_client_that_is_still_queued_learns_that_the_host_has_ended() {
        let folder = tempfile::tempdir().unwrap();
        let state_dir = StateDir::at(folder.path().join("state"));
        let claim = state_dir.claim().unwrap();
        let (tell, told) = std::sync::mpsc::channel();
        std::thread::spawn(move || tell.send(ask::<()>(&state_dir, &Request::Status)));
        let queued = PollFd::new(&claim.listener, PollFlags::IN);
        assert_eq!(poll(&mut [queued], None), Ok(1));

        // The claim lives on, as it does in the guardian's other threads.
        claim.remove_socket();
        let error = told.recv_timeout(Duration::from_secs(120)).unwrap().unwrap_err();
        assert_eq!(error.to_string(), "the host ended before it answered");
    }
}
