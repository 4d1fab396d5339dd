//! A scripted directory. As with a device that is unplugged, removing a file ends its open handles for good.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::{Bench, Scripted};

/// Files, by their paths. One that was never set is unavailable.
#[derive(Default)]
pub struct Files {
    /// Each with the token that its handles hold weakly.
    files: BTreeMap<String, (Rc<()>, Vec<u8>)>,
    writes: Vec<(String, String)>,
}

impl Bench {
    /// The directory behind a `sysfs` grant.
    pub fn sysfs(&self, grant: &str) -> Scripted<Files> {
        self.grant(grant)
    }
}

impl Scripted<Files> {
    /// Creates or changes a file.
    pub fn set(&self, path: &str, content: impl Into<Vec<u8>>) {
        self.state().files.entry(path.into()).or_default().1 = content.into();
    }

    /// A file's text.
    pub fn get(&self, path: &str) -> Option<String> {
        self.state().files.get(path).map(|(_, content)| String::from_utf8_lossy(content).into())
    }

    /// Removes a file. Handles to it fail from now on, even if it is set again.
    pub fn remove(&self, path: &str) {
        self.state().files.remove(path);
    }

    /// The provider's writes since the last call, as paths and texts.
    pub fn take_writes(&self) -> Vec<(String, String)> {
        std::mem::take(&mut self.state().writes)
    }
}

pub mod host {
    use std::cell::RefMut;
    use std::collections::BTreeSet;
    use std::rc::{Rc, Weak};

    use super::{Files, Scripted};
    use crate::{Error, Result};

    pub fn entries(grant: &str, directory: &str) -> Result<Vec<String>> {
        let files = Scripted::<Files>::behind(grant)?;
        let entry = |path: &String| {
            let mut parts = path.split('/');
            let mut wanted = directory.split('/').filter(|part| !matches!(*part, "" | "."));
            wanted.all(|part| parts.next() == Some(part)).then(|| parts.next().map(String::from))?
        };
        let entries: BTreeSet<_> = files.access()?.files.keys().filter_map(entry).collect();
        Ok(entries.into_iter().collect())
    }

    #[derive(Debug)]
    pub struct Attribute {
        files: Scripted<Files>,
        path: String,
        token: Weak<()>,
    }

    impl Attribute {
        pub fn open(grant: &str, path: &str) -> Result<Self> {
            let files = Scripted::<Files>::behind(grant)?;
            let token =
                Rc::downgrade(&files.access()?.files.get(path).ok_or_else(|| missing(path))?.0);
            Ok(Self { files, path: path.into(), token })
        }

        pub fn read(&self) -> Result<Vec<u8>> {
            Ok(self.access()?.files[&self.path].1.clone())
        }

        pub fn write(&self, value: &[u8]) -> Result<()> {
            self.access()?.writes.push((self.path.clone(), String::from_utf8_lossy(value).into()));
            self.files.set(&self.path, value);
            Ok(())
        }

        fn access(&self) -> Result<RefMut<'_, Files>> {
            self.token.upgrade().ok_or_else(|| missing(&self.path))?;
            self.files.access()
        }
    }

    fn missing(path: &str) -> Error {
        Error::Unavailable(format!("{path} does not exist"))
    }
}
