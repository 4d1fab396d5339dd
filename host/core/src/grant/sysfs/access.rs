//! Checks each use of a file against the grant and the gate.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::pattern::{Pattern, join, normalize};
use super::scope::effect;
use super::{Backend, Direction, File, Scope};
use crate::grant::sharing::{Pool, lock, secure_each};
use crate::grant::{Admission, Call, DeviceError, Form, Origin, Result, Write};
use crate::limits;

/// Files that one grant may have open, so that a glob cannot use up the host's descriptors.
const OPEN_FILES: usize = 512;

pub(crate) struct Access {
    pub(crate) origin: Origin,
    scope: Scope,
    backend: Arc<dyn Backend>,
    files: Pool<String, Entry>,
    /// Files with a safe value stay open, so that writing it needs nothing more.
    guarded: Mutex<BTreeMap<String, Arc<Entry>>>,
}

/// One granted path. Each direction has its own lock, so a stuck read holds up no write.
struct Entry {
    path: String,
    writable: bool,
    safe: Option<String>,
    reader: Mutex<Option<Box<dyn File>>>,
    writer: Mutex<Option<Box<dyn File>>>,
    /// What it is a link to. That stays open, so that using it needs no guardian.
    target: Mutex<Option<Arc<Entry>>>,
}

/// Why an operation stopped short of its file.
enum Stop {
    /// The back end will not open what is at the path.
    Barred(String),
    Failed(DeviceError),
}

impl From<DeviceError> for Stop {
    fn from(error: DeviceError) -> Self {
        match error {
            DeviceError::Denied(why) => Self::Barred(why),
            other => Self::Failed(other),
        }
    }
}

impl Access {
    pub(crate) fn new(origin: Origin, scope: Scope, backend: Arc<dyn Backend>) -> Self {
        Self { origin, scope, backend, files: Pool::default(), guarded: Mutex::default() }
    }

    pub(super) fn open(self: Arc<Self>, call: &Call, path: &str) -> Result<Handle> {
        let path = self.relative(call, path)?;
        if !self.scope.allows(&path, Direction::Read) {
            return Err(self.deny(call, &path, Direction::Read));
        }
        let entry = self.entry(&path);
        if entry.safe.is_none() && self.files.in_use() > OPEN_FILES + self.guarded.lock().len() {
            let limit = format!("over the limit of {OPEN_FILES} open files in one sysfs grant");
            return Err(DeviceError::Invalid(limit));
        }
        let reach = |direction| self.reach(&entry, direction, call.deadline, |_, _| Ok(()));
        // A glob may cover files that the kernel lets nobody write.
        if !entry.writable || reach(Direction::Write).is_err() {
            reach(Direction::Read).map_err(|stop| self.report(call, &path, stop))?;
        }
        Ok(Handle { access: self, entry })
    }

    pub(super) fn entries(&self, call: &Call, directory: &str) -> Result<Vec<String>> {
        let directory = self.relative(call, directory)?;
        if !self.scope.leads_through(&directory) {
            let (what, entry) = (format!("listing {directory:?}"), join(&directory, "*"));
            return Err(call.deny(&self.origin, what, "read", format_args!("{entry:?}")));
        }
        let names = self.list(&directory).map_err(|stop| self.report(call, &directory, stop))?;
        let mut shown = Vec::new();
        for name in names {
            if self.leads_to_granted(&join(&directory, &name), call.deadline)? {
                shown.push(name);
            }
        }
        Ok(shown)
    }

    pub(crate) fn drive_safe(&self, kept: &[&Scope], deadline: Instant) -> Result<()> {
        let (mut paths, mut unmatched) = (Vec::new(), None);
        for (files, _) in self.scope.safe.iter().filter(|(_, value)| value.is_some()) {
            let found = self.expand(files);
            if found.is_empty() {
                unmatched =
                    Some(format!("no file matches {files} in {}", self.scope.root.display()));
            }
            paths.extend(found);
        }
        let mut entries: Vec<Arc<Entry>> = Vec::new();
        for path in paths {
            let passes_on = kept.iter().any(|kept| kept.writes_file_of(&self.scope, &path));
            if !passes_on && !entries.iter().any(|entry| entry.path == path) {
                entries.push(self.entry(&path));
            }
        }
        secure_each(entries, deadline, |entry, until| {
            let Some(value) = &entry.safe else { return Ok(()) };
            let write = |_: &Entry, file: &mut dyn File| Ok(file.write(value.as_bytes())?);
            self.reach(entry, Direction::Write, until, write).map_err(|stop| match stop {
                Stop::Barred(why) => DeviceError::Denied(self.explain(&entry.path, &why)),
                Stop::Failed(error) => error,
            })
        })?;
        unmatched.map_or(Ok(()), |why| Err(DeviceError::Unavailable(why)))
    }

    /// The files that match now. If a directory cannot be listed, those that did so before.
    fn expand(&self, files: &Pattern) -> Vec<String> {
        let unlisted = RefCell::new(Vec::new());
        let mut paths = files.expand(|directory| {
            let names = self.list(directory);
            names
                .inspect_err(|_| unlisted.borrow_mut().push(join(directory, "")))
                .unwrap_or_default()
        });
        for directory in unlisted.take() {
            let known = self.guarded.lock();
            let below = known.keys().filter(|path| path.starts_with(&directory));
            paths.extend(below.filter(|path| files.includes(&Pattern::literal(path))).cloned());
        }
        paths
    }

    fn entry(&self, path: &str) -> Arc<Entry> {
        self.files.get(path.into(), || Entry {
            path: path.into(),
            writable: self.scope.allows(path, Direction::Write),
            safe: self.scope.safe_value(path).map(String::from),
            reader: Mutex::default(),
            writer: Mutex::default(),
            target: Mutex::default(),
        })
    }

    /// Runs `operation` under the lock of the file that `entry` is, or is a link to.
    fn reach<T>(
        &self,
        entry: &Arc<Entry>,
        direction: Direction,
        deadline: Instant,
        operation: impl Fn(&Entry, &mut dyn File) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let attempt = |entry: &Arc<Entry>| {
            let slot = if direction == Direction::Read { &entry.reader } else { &entry.writer };
            match &mut *lock(slot, deadline)? {
                Some(file) => operation(entry, file.as_mut()),
                empty => {
                    let file = self.backend.open(&self.scope.root, &entry.path, direction)?;
                    if entry.safe.is_some() {
                        self.guarded.lock().insert(entry.path.clone(), entry.clone());
                    }
                    operation(entry, empty.insert(file).as_mut())
                }
            }
        };
        match attempt(entry) {
            Err(Stop::Barred(why)) => {
                let is_granted = |target: &str| self.scope.allows(target, direction);
                let target = self.entry(&self.follow(&entry.path, why, is_granted)?);
                *entry.target.lock() = Some(target.clone());
                if entry.safe.is_some() {
                    self.guarded.lock().insert(entry.path.clone(), entry.clone());
                }
                attempt(&target)
            }
            outcome => outcome,
        }
    }

    fn list(&self, directory: &str) -> Result<Vec<String>, Stop> {
        let list = |path: &str| Ok(self.backend.list(&self.scope.root, path)?);
        match list(directory) {
            Err(Stop::Barred(why)) => {
                list(&self.follow(directory, why, |target| self.scope.leads_through(target))?)
            }
            outcome => outcome,
        }
    }

    /// The granted path that the links on `path` lead to. Otherwise it stays barred for `why`.
    fn follow(
        &self,
        path: &str,
        why: String,
        is_granted: impl Fn(&str) -> bool,
    ) -> Result<String, Stop> {
        match self.backend.resolve(&self.scope.root, path) {
            Ok(Some(target)) if target == path => Err(Stop::Barred(why)),
            Ok(Some(target)) if is_granted(&target) => Ok(target),
            Ok(Some(target)) => Err(Stop::Barred(format!("it is a link to {target:?}"))),
            Ok(None) => Err(Stop::Barred("a link leads out of the grant's directory".into())),
            Err(_) => Err(Stop::Barred(why)),
        }
    }

    fn leads_to_granted(&self, path: &str, deadline: Instant) -> Result<bool> {
        if Instant::now() > deadline {
            return Err(DeviceError::Timeout);
        }
        if self.scope.allows(path, Direction::Read) {
            return Ok(true);
        }
        if self.scope.leads_through(path) {
            for name in self.list(path).unwrap_or_default() {
                if self.leads_to_granted(&join(path, &name), deadline)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn relative(&self, call: &Call, path: &str) -> Result<String> {
        normalize(path).map_err(|why| {
            let shown: String = path.chars().take(limits::NAME_BYTES).collect();
            call.refuse(self.explain(&shown, why))
        })
    }

    fn deny(&self, call: &Call, path: &str, direction: Direction) -> DeviceError {
        let (verb, key) = match direction {
            Direction::Read => ("reading", "read"),
            Direction::Write => ("write to", "write"),
        };
        call.deny(&self.origin, format_args!("{verb} {path:?}"), key, format_args!("{path:?}"))
    }

    fn explain(&self, path: &str, why: &str) -> String {
        let origin = &self.origin;
        format!(
            "{path:?} is outside the grant: {why}; to allow a regular file, name its directory in {origin}.sysfs and its own path in read or write at {}",
            origin.place
        )
    }

    fn report(&self, call: &Call, path: &str, stop: Stop) -> DeviceError {
        match stop {
            Stop::Barred(why) => call.refuse(self.explain(path, &why)),
            Stop::Failed(error) => error,
        }
    }
}

/// A guest's `attribute`.
pub struct Handle {
    access: Arc<Access>,
    entry: Arc<Entry>,
}

impl Handle {
    pub(super) fn read(&self, call: &Call) -> Result<Vec<u8>> {
        let Self { access, entry } = self;
        access
            .reach(entry, Direction::Read, call.deadline, |_, file| Ok(file.read()?))
            .map_err(|stop| access.report(call, &entry.path, stop))
    }

    pub(super) fn write(&self, call: &Call, value: &[u8]) -> Result<()> {
        let Self { access, entry } = self;
        if !entry.writable {
            return Err(access.deny(call, &entry.path, Direction::Write));
        }
        if value.len() > limits::TRANSFER_BYTES {
            let limit = format!("over the limit of {} bytes in one write", limits::TRANSFER_BYTES);
            return Err(DeviceError::Invalid(limit));
        }
        let screened = || {
            let name = access.scope.root.join(&entry.path).display().to_string();
            let safe = entry.safe.as_ref().map(|safe| safe.as_bytes().trim_ascii());
            [Write::new(&access.origin.name, (Form::Whole, name), value.trim_ascii(), safe)]
        };
        if call.gate.withholds(screened) {
            return Ok(());
        }
        let write = |target: &Entry, file: &mut dyn File| {
            // A link is no way round the safe value of its target, nor the reverse.
            let effect =
                effect(entry.safe.as_deref(), value).max(effect(target.safe.as_deref(), value));
            let what = format_args!("write to {:?}", entry.path);
            match call.admit(&access.origin, what, effect).map_err(Stop::Failed)? {
                Admission::Write => Ok(file.write(value)?),
                Admission::Skip => Ok(()),
            }
        };
        access
            .reach(entry, Direction::Write, call.deadline, write)
            .map_err(|stop| access.report(call, &entry.path, stop))
    }
}
