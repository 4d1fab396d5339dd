//! A sensor's file, which need not be there yet.

use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{Error, Result};

pub struct File {
    grant: &'static str,
    path: String,
    attribute: Option<Attribute>,
}

impl File {
    /// Fails only if the file is not granted.
    pub fn open(grant: &'static str, path: String) -> Result<Self> {
        match Attribute::open(grant, &path) {
            Err(denied @ Error::Denied(_)) => Err(denied),
            opened => Ok(Self { grant, path, attribute: opened.ok() }),
        }
    }

    /// A failure closes the file: a sensor that comes back has a new one.
    pub fn with<T>(&mut self, access: impl FnOnce(&Attribute) -> Result<T>) -> Result<T> {
        let reopen = || Attribute::open(self.grant, &self.path);
        let attribute = self.attribute.take().map_or_else(reopen, Ok)?;
        access(&attribute).inspect(|_| self.attribute = Some(attribute))
    }
}
