//! One host for each site file, and the way from that file to its host.
//!
//! A host listens on an abstract socket that is named after the file's folder and name. That needs
//! no right to write anywhere, outlasts a file that is replaced, and ends with the host's last
//! process. Anyone can take such a name, so there are several, and the kernel says who has each.

use std::fmt;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use dinrail_exchange::Wire;
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use sha2::{Digest, Sha256};

const SLOTS: usize = 16;

/// The scan process holds a copy of both, and answers `dinrail safe` on the listener.
pub struct SiteLock {
    pub listener: UnixListener,
    /// While it is open, no other folder can get its inode.
    pub folder: OwnedFd,
}

/// A connection to a process that claims to run a site file.
pub struct Holder {
    pub wire: Wire,
    /// Whether its user has a say over the file. Nobody else may keep a host from starting.
    pub is_trusted: bool,
    pid: u32,
    uid: u32,
}

struct Slots {
    file: PathBuf,
    folder: File,
    addresses: Vec<SocketAddrUnix>,
}

impl SiteLock {
    /// `None` if strangers have taken every name.
    pub fn take(site: &Path) -> Result<Option<Self>> {
        let slots = Slots::of(site)?;
        let refuse_beside = |holders: &[Holder]| match holders.iter().find(|it| it.is_trusted) {
            Some(first) => bail!(
                "another dinrail ({first}) is running {}; end it first, or try the file with --simulate",
                site.display()
            ),
            None => Ok(()),
        };
        refuse_beside(&slots.holders(None))?;
        let own = slots.addresses.iter().find_map(|it| Some((it, listen(it).ok()?)));
        // Of two that start together, at least one sees the other now.
        let others = slots.holders(own.as_ref().map(|(address, _)| *address));
        refuse_beside(&others)?;
        if let Some(stranger) = others.first() {
            tracing::warn!("{stranger} claims to run this site too, but has no say over its file");
        }
        if own.is_none() {
            tracing::warn!("cannot lock the site file, so a second host would not be refused");
        }
        Ok(own.map(|(_, listener)| Self { listener, folder: slots.folder.into() }))
    }
}

pub fn holders(site: &Path) -> Result<Vec<Holder>> {
    Ok(Slots::of(site)?.holders(None))
}

impl Slots {
    fn of(site: &Path) -> Result<Self> {
        let find = || -> io::Result<Self> {
            let file = site.canonicalize().or_else(|_| std::path::absolute(site))?;
            let mut options = File::options();
            let options = options.read(true).custom_flags(libc::O_PATH);
            let folder = options.open(file.parent().unwrap_or(&file))?;
            let (status, name) = (folder.metadata()?, file.file_name().unwrap_or_default());
            let name = Sha256::digest(name.as_encoded_bytes());
            let address = |slot| {
                let place = format!("dinrail/{:x}/{:x}/{slot}/", status.dev(), status.ino());
                SocketAddrUnix::new_abstract_name(&[place.as_bytes(), &name[..]].concat())
            };
            Ok(Self { addresses: (0..SLOTS).map(address).collect::<Result<_, _>>()?, file, folder })
        };
        find().with_context(|| format!("cannot find the folder of {}", site.display()))
    }

    fn holders(&self, own: Option<&SocketAddrUnix>) -> Vec<Holder> {
        let others = self.addresses.iter().filter(|address| Some(*address) != own);
        others.filter_map(|address| self.holder(address).ok()).collect()
    }

    /// This needs no answer, so it also finds a host that hangs.
    fn holder(&self, address: &SocketAddrUnix) -> io::Result<Holder> {
        let stream = UnixStream::from(socket()?);
        net::connect(&stream, address)?;
        stream.set_nonblocking(false)?;
        let [pid, uid, gid] = peer(&stream, libc::SO_PEERCRED)?[..] else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let groups = [vec![gid], peer(&stream, libc::SO_PEERGROUPS).unwrap_or_default()].concat();
        // It owns or may change the file or its folder, or is in a group that alone may read them.
        let has_a_say = |status: fs::Metadata| {
            let has = |bits| status.mode() & bits != 0;
            let (is_shared, is_member) = (has(0o1000), groups.contains(&status.gid()));
            status.uid() == uid
                || !is_shared && (has(0o002) || is_member && has(0o020))
                || is_member && has(0o040) && !has(0o004)
        };
        let is_trusted = [0, rustix::process::geteuid().as_raw()].contains(&uid)
            || [fs::metadata(&self.file), self.folder.metadata()]
                .into_iter()
                .flatten()
                .any(has_a_say);
        Ok(Holder { wire: Wire(stream), is_trusted, pid, uid })
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "process {} of user {}", self.pid, self.uid)
    }
}

fn socket() -> io::Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    Ok(net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?)
}

fn listen(address: &SocketAddrUnix) -> io::Result<UnixListener> {
    let socket = socket()?;
    net::bind(&socket, address)?;
    net::listen(&socket, libc::SOMAXCONN)?;
    Ok(socket.into())
}

/// A list of ids that the kernel has for the other end. rustix cannot give its groups, nor a
/// process in another namespace.
#[allow(unsafe_code)]
fn peer(stream: &UnixStream, option: libc::c_int) -> io::Result<Vec<u32>> {
    let mut ids = vec![0_u32; 1024];
    let mut bytes = size_of_val(&ids[..]) as libc::socklen_t;
    let (socket, room) = (stream.as_raw_fd(), ids.as_mut_ptr().cast());
    // SAFETY: the kernel writes at most `bytes` to `room`, which has that many.
    if unsafe { libc::getsockopt(socket, libc::SOL_SOCKET, option, room, &mut bytes) } != 0 {
        return Err(io::Error::last_os_error());
    }
    ids.truncate(bytes as usize / size_of::<u32>());
    Ok(ids)
}
