//! Plugin signatures: Ed25519, in minisign's format.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use minisign_verify::{Error, Signature};

use super::{PluginFile, Unusable};
use crate::site::Trust;

/// A vendor's public key. It parses from its base64 line, or from a whole `.pub` file.
#[derive(Clone, Debug)]
pub struct PublicKey {
    text: String,
    key: minisign_verify::PublicKey,
}

impl FromStr for PublicKey {
    type Err = Unusable;

    fn from_str(text: &str) -> Result<Self, Unusable> {
        let text = text.trim().lines().last().unwrap_or_default().trim();
        let key = minisign_verify::PublicKey::from_base64(text)
            .map_err(|_| Unusable::because("this is not a minisign public key"))?;
        Ok(Self { text: text.into(), key })
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Where a vendor puts the signature of `plugin`: beside it, with `.minisig` added.
pub fn detached_signature_path(plugin: &Path) -> PathBuf {
    plugin.with_added_extension("minisig")
}

/// Where an installer puts it. Named after the content, it can be written first, and then one
/// rename replaces a plugin and its signature together.
pub fn installed_signature_path(folder: &Path, sha256: &str) -> PathBuf {
    folder.join(".signatures").join(sha256).with_extension("minisig")
}

impl PluginFile {
    /// The one of `keys` that signed exactly these bytes.
    pub fn verify<'k>(&self, keys: &'k [PublicKey]) -> Result<&'k PublicKey, Unusable> {
        let signature = self.decoded_signature()?;
        let signer = self.signer(&signature, keys)?;
        signer.ok_or_else(|| {
            Unusable::because("it is signed by a key that is not trusted; add the vendor's public key to keys under [trust]")
        })
    }

    /// Applies a site's policy, and gives the trusted signer if there is one.
    pub(super) fn admit(&self, trust: &Trust) -> Result<Option<String>, Unusable> {
        let signer = if trust.require_signatures {
            Some(self.verify(&trust.keys)?)
        } else if self.signature().is_some() && !trust.keys.is_empty() {
            // A trusted key's signature that does not fit is evidence of damage, required or not.
            self.signer(&self.decoded_signature()?, &trust.keys)?
        } else {
            None
        };
        Ok(signer.map(PublicKey::to_string))
    }

    fn decoded_signature(&self) -> Result<Signature, Unusable> {
        let text = self.signature().ok_or_else(|| {
            Unusable::because("it is not signed; put the vendor's .minisig signature beside it, or sign it with `dinrail plugin sign`")
        })?;
        Signature::decode(text).map_err(|_| {
            Unusable::because("its signature file is damaged; get it again from the vendor")
        })
    }

    fn signer<'k>(
        &self,
        signature: &Signature,
        keys: &'k [PublicKey],
    ) -> Result<Option<&'k PublicKey>, Unusable> {
        for key in keys {
            match key.key.verify(self.bytes(), signature, false) {
                Ok(()) => return Ok(Some(key)),
                Err(Error::UnexpectedKeyId) => {}
                Err(_) => {
                    return Err(Unusable::because(
                        "its signature does not match: the file has changed since it was signed; get both again from the vendor",
                    ));
                }
            }
        }
        Ok(None)
    }
}
