//! Outputs that may be on though nothing drives them, and writing those off.

use dinrail_host::Debt;
use serde::{Deserialize, Serialize};

use crate::{Caller, Control, Result, Role};

/// A safe write that a device has yet to confirm.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DebtState {
    /// What to dismiss it by.
    pub id: String,
    /// The provider that drove the outputs. It may be gone.
    pub provider: String,
    /// The grant that it did so under.
    pub grant: String,
    /// The device, the addresses and their safe values.
    pub device: String,
    /// What the last attempt met.
    pub reason: String,
}

impl From<Debt> for DebtState {
    fn from(Debt { id, provider, grant, device, reason, .. }: Debt) -> Self {
        Self { id, provider, grant, device, reason }
    }
}

impl Control {
    /// The debts of the providers that the caller may see.
    pub fn debts(&self, caller: &Caller) -> Vec<DebtState> {
        let visible = |debt: &Debt| caller.may_see_provider(&debt.provider);
        self.host.debts().into_iter().filter(visible).map(Into::into).collect()
    }

    /// Writes a debt off, once its outputs have been made safe in some other way.
    pub fn dismiss(&self, caller: &Caller, id: &str) -> Result<DebtState> {
        let debt = self.debts(caller).into_iter().find(|debt| debt.id == id);
        let device = debt.map(|debt| format!(" to {}", debt.device)).unwrap_or_default();
        self.audited(caller, format!("dismiss the debt {id}{device}"), || {
            caller.needs(Role::Admin)?;
            Ok(self.host.dismiss(id)?.into())
        })
    }
}
