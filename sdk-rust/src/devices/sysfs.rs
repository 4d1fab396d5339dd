//! Files that hold one value each. Paths are relative to the grant's directory.

use std::str::FromStr;

use crate::{Error, Result, host};

/// The entries of a directory that lead to something granted.
pub fn entries(grant: &str, directory: &str) -> Result<Vec<String>> {
    host::sysfs::entries(grant, directory)
}

/// An open file.
#[derive(Debug)]
pub struct Attribute {
    file: host::sysfs::Attribute,
    path: String,
}

impl Attribute {
    /// Opens a file of a `sysfs` grant.
    pub fn open(grant: &str, path: &str) -> Result<Self> {
        Ok(Self { file: host::sysfs::Attribute::open(grant, path)?, path: path.into() })
    }

    /// The whole value.
    pub fn read(&self) -> Result<Vec<u8>> {
        self.file.read()
    }

    /// The whole value as text, without the white space around it.
    pub fn read_text(&self) -> Result<String> {
        Ok(String::from_utf8_lossy(self.read()?.trim_ascii()).into_owned())
    }

    /// The value as a number, or as anything else that parses from text.
    pub fn parse<T: FromStr>(&self) -> Result<T> {
        let text = self.read_text()?;
        text.parse()
            .map_err(|_| Error::Device(format!("{} holds the unexpected `{text:.40}`", self.path)))
    }

    /// Replaces the whole value, in one write.
    pub fn write(&self, value: impl AsRef<[u8]>) -> Result<()> {
        self.file.write(value.as_ref())
    }
}
