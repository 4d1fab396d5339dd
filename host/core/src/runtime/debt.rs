//! A safe write that a device has yet to confirm, in a form that outlasts the process.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};

use crate::grant::{Grant, Origin, Scope};
use crate::site::{Place, Problem};
use crate::text::printable;

/// Outputs that may be on, because they were driven and have not been made safe since.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Debt {
    /// Eight hex digits that stand for the device, its addresses and their safe values.
    pub id: String,
    /// The provider that drove them. It may be gone.
    pub provider: String,
    /// The grant that it did so under.
    pub grant: String,
    /// That grant, as `dinrail check` shows it.
    pub device: String,
    /// What the last attempt at the safe values met.
    pub reason: String,
    /// The grant's table.
    table: Arc<Json>,
    /// The tables of the grants that have taken part of it over.
    spared: Vec<Json>,
}

/// Keeps a host's debts where they outlast its process.
pub trait DebtStore: Send + Sync {
    /// What would be owed if the host ended now, with the outputs that it is driving. It must not wait.
    fn record(&self, debts: Vec<Debt>);

    /// An output is about to be driven. It may wait briefly for what was recorded to be kept.
    fn flush(&self) {}
}

impl Debt {
    pub(super) fn new(Grant { origin, scope }: &Grant) -> Self {
        let table = json!(scope);
        Self {
            id: hex::encode(&Sha256::digest(table.to_string())[..4]),
            provider: origin.provider.clone(),
            grant: origin.name.clone(),
            device: printable(&scope.to_string()),
            reason: String::new(),
            table: table.into(),
            spared: Vec::new(),
        }
    }

    pub(super) fn with(&self, reason: String, spared: &[Scope]) -> Self {
        Self { reason, spared: spared.iter().map(|scope| json!(scope)).collect(), ..self.clone() }
    }

    /// The grant that it was run up under, as its [`Scope`] is serialized.
    pub fn table(&self) -> &Json {
        &self.table
    }

    /// Whether both are for the same outputs, whoever drove them.
    pub fn owes_the_same(&self, other: &Self) -> bool {
        self.id == other.id && self.table == other.table && self.spared == other.spared
    }

    /// Its grant, and the scopes that have taken part of it over.
    pub(super) fn revive(&self) -> Result<(Grant, Vec<Scope>), Problem> {
        let scope = |table: &Json| Scope::of_table(&table.as_object().cloned().unwrap_or_default());
        let place = Place { file: Path::new("an earlier site file").into(), line: 0 };
        let origin =
            Origin { provider: printable(&self.provider), name: printable(&self.grant), place };
        let spared = self.spared.iter().map(scope).collect::<Result<_, _>>()?;
        Ok((Grant { origin, scope: scope(&self.table)? }, spared))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Site;

    #[test]
    fn every_grant_of_every_example_comes_back_from_its_stored_debt() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
        let examples = root.join("examples").read_dir().unwrap().map(|entry| entry.unwrap().path());
        let files = examples.filter(|path| path.extension().is_some_and(|it| it == "toml"));
        let mut kinds = std::collections::HashSet::new();
        for file in files.chain([root.join("tests/fixtures/format-1/site.toml")]) {
            for grant in Site::load(&file).unwrap().grants() {
                let debt = Debt::new(grant).with("away".into(), std::slice::from_ref(&grant.scope));
                let stored: Debt = serde_json::from_value(json!(debt)).unwrap();
                let (revived, spared) = stored.revive().unwrap();
                assert_eq!([&revived.scope, &spared[0]], [&grant.scope; 2], "{}", file.display());
                kinds.insert(std::mem::discriminant(&grant.scope));
            }
        }
        assert_eq!(kinds.len(), 8, "a kind of grant is not covered");
    }
}
