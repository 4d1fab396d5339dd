//! Keeps the scan process's debts for the next one, and on the disk for the next run.
//!
//! The scan process tells them, and can write that file. So a debt is no grant: the guardian opens
//! a device for one only if a site file that it has read itself granted exactly that.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use dinrail_control::store;
use dinrail_host::grant::Grant;
use dinrail_host::{Debt, Site, printable};
use parking_lot::{Condvar, Mutex};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::protocol::World;

const FILE: &str = "debts.json";
/// A paid debt stays on the disk this long, so that a provider that keeps restarting does not wear it.
const LINGER: Duration = Duration::from_secs(5);

#[derive(Default, Serialize, Deserialize)]
struct Stored {
    debts: Vec<Debt>,
}

#[derive(Default)]
pub struct Debts {
    owed: Mutex<Owed>,
    changed: Condvar,
    /// The file and what it holds, unless the site is simulated. Held while saving.
    disk: Option<Mutex<(PathBuf, Vec<Debt>)>>,
}

#[derive(Default)]
struct Owed {
    debts: Vec<Debt>,
    /// Grants that a reload took away with a debt on them.
    former: Vec<Grant>,
    /// The scan process whose word counts.
    teller: u32,
    unsaved: bool,
}

/// What the last run in this state folder left unpaid.
pub fn stored(state_dir: &Path) -> Vec<Debt> {
    let stored = store::load(&state_dir.join(FILE)).unwrap_or_else(|error| {
        tracing::error!("{error}; outputs that this site no longer has may have been left on");
        Stored::default()
    });
    stored.debts
}

/// Those of `debts` whose grants `site` does not have.
pub fn beyond(site: &Site, mut debts: Vec<Debt>) -> Vec<Debt> {
    let tables: Vec<Json> = site.grants().map(|grant| json!(grant.scope)).collect();
    debts.retain(|debt| !tables.contains(debt.table()));
    debts
}

pub fn unless_any(unpaid: &[Debt]) -> Result<()> {
    let describe = |Debt { provider, grant, reason, .. }: &Debt| {
        printable(&format!("{provider}: the outputs of grant {grant} may not be safe: {reason}"))
    };
    if !unpaid.is_empty() {
        bail!("{}", unpaid.iter().map(describe).collect::<Vec<_>>().join("; "));
    }
    Ok(())
}

impl Debts {
    pub fn load(state_dir: &Path, world: World) -> std::io::Result<Arc<Self>> {
        if world != World::Real {
            return Ok(Arc::default());
        }
        let (file, debts) = (state_dir.join(FILE), stored(state_dir));
        let owed = Owed { debts: debts.clone(), ..Owed::default() }.into();
        let this =
            Arc::new(Self { owed, changed: Condvar::new(), disk: Some((file, debts).into()) });
        let saving = this.clone();
        std::thread::Builder::new().name("debts".into()).spawn(move || saving.keep_saved())?;
        Ok(this)
    }

    pub fn all(&self) -> Vec<Debt> {
        self.owed.lock().debts.clone()
    }

    /// Those that the guardian itself may pay while `sites` run.
    pub fn granted(&self, sites: &[Arc<Site>]) -> Vec<Debt> {
        let owed = self.owed.lock();
        let grants = sites.iter().flat_map(|site| site.grants()).chain(&owed.former);
        let tables: Vec<Json> = grants.map(|grant| json!(grant.scope)).collect();
        owed.debts.iter().filter(|debt| tables.contains(debt.table())).cloned().collect()
    }

    /// The grants that are gone from the site, and may still be opened for a safe write.
    pub fn former_grants(&self) -> Vec<Grant> {
        self.owed.lock().former.clone()
    }

    /// `old` is about to be forgotten, while `running` stays.
    pub fn outlast(&self, old: &Site, running: &Site) {
        let gone = old.grants().filter(|old| running.grants().all(|new| new.scope != old.scope));
        self.change(|owed| owed.former.extend(gone.cloned()));
    }

    pub fn listen_to(&self, pid: u32) {
        self.owed.lock().teller = pid;
    }

    pub fn hear(&self, pid: u32, debts: Vec<Debt>) {
        self.change(|owed| {
            if owed.teller == pid {
                owed.debts = debts;
            }
        });
    }

    /// The scan process has ended with none, whatever older notice of its is still on the way.
    pub fn all_paid(&self) {
        self.change(|owed| (owed.debts, owed.teller) = (Vec::new(), 0));
    }

    /// Of those that the guardian `tried` to pay, these are `left`.
    pub fn settle(&self, tried: &[Debt], left: &[Debt]) {
        let find = |among: &[Debt], debt: &Debt| among.iter().position(|it| it.id == debt.id);
        self.change(|owed| {
            owed.debts.retain_mut(|debt| match find(left, debt) {
                Some(index) => {
                    debt.reason.clone_from(&left[index].reason);
                    true
                }
                None => find(tried, debt).is_none(),
            });
        });
    }

    /// Saves them for the next run, and fails if there are any.
    pub fn close(&self) -> Result<()> {
        self.save(true);
        unless_any(&self.all())
    }

    fn change(&self, change: impl FnOnce(&mut Owed)) {
        let owed = &mut *self.owed.lock();
        change(owed);
        let debts = &owed.debts;
        owed.former.retain(|grant| debts.iter().any(|debt| *debt.table() == json!(grant.scope)));
        owed.unsaved = true;
        self.changed.notify_one();
    }

    fn keep_saved(&self) {
        let mut lingering = false;
        loop {
            let mut owed = self.owed.lock();
            let quiet = if lingering {
                self.changed.wait_while_for(&mut owed, |owed| !owed.unsaved, LINGER).timed_out()
            } else {
                self.changed.wait_while(&mut owed, |owed| !owed.unsaved);
                false
            };
            owed.unsaved = false;
            drop(owed);
            lingering = !self.save(quiet);
        }
    }

    /// Returns false if it left paid debts on the disk, which it does unless `exactly` is set.
    fn save(&self, exactly: bool) -> bool {
        let Some(mut disk) = self.disk.as_ref().map(Mutex::lock) else { return true };
        let (debts, (file, saved)) = (self.all(), &mut *disk);
        let within = |these: &[Debt], those: &[Debt]| {
            these.iter().all(|debt| those.iter().any(|other| other.owes_the_same(debt)))
        };
        if within(&debts, saved) && (!exactly || within(saved, &debts)) {
            return within(saved, &debts);
        }
        match store::save(file, &Stored { debts: debts.clone() }) {
            Ok(()) => *saved = debts,
            Err(error) => {
                tracing::error!("{error}; the next run will not know which outputs may be on")
            }
        }
        true
    }
}
