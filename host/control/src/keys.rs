//! API keys. Only a hash of each secret is kept, in `keys.json` in the state folder.
//!
//! A secret is 256 random bits, so a fast hash protects it as well as a slow one would. The file is
//! looked at for every request, so a key works, and stops working, at once.

use std::fs::{self, File};
use std::net::IpAddr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ipnet::IpNet;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::audit::Audit;
use crate::{Caller, Error, Pattern, Result, Role, store};

/// One key, without its secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Key {
    /// What the audit log calls it.
    pub name: String,
    /// What it may do.
    pub role: Role,
    /// The items that it may use. With none here or in `read_groups`, it may use all.
    pub groups: Vec<Pattern>,
    /// Further items that it may only read.
    pub read_groups: Vec<Pattern>,
    /// Where it may be used from; empty for anywhere.
    pub from: Vec<IpNet>,
    /// Whether an operator may deploy device templates, as an admin always may.
    #[serde(default)]
    pub devices: bool,
    /// When it was made, in seconds since 1970.
    pub created: u64,
    sha256: String,
}

impl Key {
    /// A key with no limits but its role. [`Keys::add`] gives it a secret.
    pub fn new(name: &str, role: Role) -> Self {
        let created = crate::unix_time() as u64;
        Self {
            name: name.into(),
            role,
            groups: Vec::new(),
            read_groups: Vec::new(),
            from: Vec::new(),
            devices: false,
            created,
            sha256: String::new(),
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Stored {
    keys: Vec<Key>,
}

/// Tells one version of the file from another.
type Stamp = Option<(u64, u64, i64, i64)>;

/// The keys of one state folder. Any number of processes may use them at once.
pub struct Keys {
    folder: PathBuf,
    loaded: Mutex<(Stamp, Arc<[Key]>)>,
}

impl Keys {
    /// The keys in `state_dir`, which must exist.
    pub fn in_folder(state_dir: &Path) -> Self {
        Self { folder: state_dir.into(), loaded: Mutex::default() }
    }

    /// Every key.
    pub fn list(&self) -> Result<Arc<[Key]>> {
        let path = self.path();
        let stamp = fs::metadata(&path)
            .ok()
            .map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()));
        let mut loaded = self.loaded.lock();
        if stamp.is_none() || loaded.0 != stamp {
            *loaded = (stamp, store::load::<Stored>(&path)?.keys.into());
        }
        Ok(loaded.1.clone())
    }

    /// Stores `key`, and returns its secret. Nobody can learn that again.
    pub fn add(&self, mut key: Key) -> Result<String> {
        if !dinrail_host::is_name(&key.name) {
            return Err(Error::Invalid(format!(
                "{:?} cannot name a key; use 1 to 64 letters, digits, _ and -",
                key.name
            )));
        }
        if key.devices && key.role == Role::Viewer {
            return Err(Error::Invalid(
                "a viewer cannot deploy devices; make it an operator".into(),
            ));
        }
        let secret = new_secret("dinrail_")?;
        key.sha256 = hash(&secret);
        let limits = serde_json::json!({ "groups": key.groups, "read_groups": key.read_groups, "from": key.from, "devices": key.devices });
        self.audited(&format!("add the {} key {} {limits}", key.role, key.name), |keys| {
            if keys.iter().any(|other| other.name == key.name) {
                return Err(Error::Conflict(format!(
                    "there is a key named {}; revoke it first, or choose another name",
                    key.name
                )));
            }
            keys.push(key);
            Ok(secret)
        })
    }

    /// Removes the key with this name.
    pub fn revoke(&self, name: &str) -> Result<()> {
        self.audited(&format!("revoke the key {name}"), |keys| {
            let index = keys.iter().position(|key| key.name == name).ok_or_else(|| {
                let fix =
                    dinrail_host::site::suggest(name, keys.iter().map(|key| key.name.as_str()));
                Error::NotFound(format!("there is no key named {name:?}; {fix}"))
            })?;
            keys.remove(index);
            Ok(())
        })
    }

    pub(crate) fn authenticate(&self, secret: &str, address: IpAddr) -> Result<Caller> {
        // Comparing hashes tells an attacker who measures the time nothing about a secret.
        self.admit(&hash(secret), address)
    }

    /// The caller as its key now stands.
    pub(crate) fn renew(&self, caller: &Caller, address: Option<IpAddr>) -> Result<Caller> {
        match (&caller.key, address.or(caller.address)) {
            (Some(key), Some(address)) => {
                Ok(Caller { token: caller.token.clone(), ..self.admit(&key.sha256, address)? })
            }
            _ => Ok(caller.clone()),
        }
    }

    fn admit(&self, sha256: &str, address: IpAddr) -> Result<Caller> {
        let (keys, address) = (self.list()?, address.to_canonical());
        let unknown = || {
            Error::Unauthenticated("this key is not known; make one with `dinrail key add`".into())
        };
        let key = keys.iter().find(|key| key.sha256 == sha256).ok_or_else(unknown)?;
        if !key.from.is_empty() && !key.from.iter().any(|network| network.contains(&address)) {
            return Err(Error::Forbidden(format!(
                "the key {} may not be used from {address}",
                key.name
            )));
        }
        Ok(Caller {
            name: key.name.clone(),
            role: key.role,
            key: Some(key.clone()),
            address: Some(address),
            token: None,
        })
    }

    fn audited<T>(&self, what: &str, change: impl FnOnce(&mut Vec<Key>) -> Result<T>) -> Result<T> {
        let outcome = self.edit(change);
        let refused = outcome.as_ref().err().map(Error::to_string);
        Audit::in_folder(&self.folder).record(
            Caller::local().name(),
            None,
            what,
            refused.as_deref(),
        );
        outcome
    }

    fn edit<T>(&self, change: impl FnOnce(&mut Vec<Key>) -> Result<T>) -> Result<T> {
        let unusable =
            |error| Error::Failed(format!("cannot use {}: {error}", self.folder.display()));
        let folder = File::open(&self.folder).map_err(unusable)?;
        folder.lock().map_err(unusable)?;
        let mut stored: Stored = store::load(&self.path())?;
        let outcome = change(&mut stored.keys)?;
        store::save(&self.path(), &stored).map(|()| outcome)
    }

    fn path(&self) -> PathBuf {
        self.folder.join("keys.json")
    }
}

pub(crate) fn new_secret(prefix: &str) -> Result<String> {
    let mut random = [0; 32];
    getrandom::fill(&mut random)
        .map_err(|error| Error::Failed(format!("no random bytes: {error}")))?;
    Ok(format!("{prefix}{}", hex::encode(random)))
}

pub(crate) fn hash(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}

#[cfg(test)]
mod tests {
    use super::*;

    const HERE: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);

    #[test]
    fn a_key_from_another_process_works_and_is_revoked_at_once() {
        let folder = tempfile::tempdir().unwrap();
        let (host, shell) = (Keys::in_folder(folder.path()), Keys::in_folder(folder.path()));
        assert!(host.list().unwrap().is_empty());
        let secret = shell.add(Key::new("hmi", Role::Operator)).unwrap();
        let caller = host.authenticate(&secret, HERE).unwrap();
        assert_eq!((caller.name(), caller.role()), ("hmi", Role::Operator));
        assert!(!fs::read_to_string(host.path()).unwrap().contains(&secret["dinrail_".len()..]));

        shell.revoke("hmi").unwrap();
        shell.add(Key::new("hmi", Role::Admin)).unwrap();
        assert!(matches!(host.renew(&caller, None), Err(Error::Unauthenticated(_))));
    }

    #[test]
    fn format_1_opens_with_its_limits() {
        let folder = tempfile::tempdir().unwrap();
        // The hash is that of "abc".
        let stored = r#"{"format": 1, "keys": [{"name": "hmi", "role": "operator", "groups": ["pumps"],
            "read_groups": ["tank/#"], "from": ["127.0.0.0/8"], "created": 1,
            "sha256": "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"}]}"#;
        fs::write(folder.path().join("keys.json"), stored).unwrap();
        let keys = Keys::in_folder(folder.path());

        let caller = keys.authenticate("abc", "::ffff:127.0.0.9".parse().unwrap()).unwrap();
        let rights = |item: &str| {
            (caller.may_read(&item.parse().unwrap()), caller.may_write(&item.parse().unwrap()))
        };
        assert_eq!(
            ["unit:pumps/p1", "unit:tank/a/v", "unit:other/x"].map(rights),
            [(true, true), (true, false), (false, false)]
        );
        assert!(caller.needs(Role::Operator).is_err());
        assert!(matches!(
            keys.authenticate("abc", "::1".parse().unwrap()),
            Err(Error::Forbidden(_))
        ));

        fs::write(folder.path().join("keys.json"), r#"{"format": 2, "keys": 7}"#).unwrap();
        assert!(
            keys.add(Key::new("x", Role::Viewer))
                .unwrap_err()
                .to_string()
                .contains("upgrade dinrail")
        );
    }
}
