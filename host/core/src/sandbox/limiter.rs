//! Bounds the memories and tables of one instance, all of them together.

use bytesize::ByteSize;
use wasmtime::{ResourceLimiter, Result};

use super::meter::Exceeded;
use crate::limits;

pub(super) struct Limiter {
    memory_limit: usize,
    memory: usize,
    elements: usize,
}

impl Limiter {
    pub(super) fn new(memory_limit: usize) -> Self {
        Self { memory_limit, memory: 0, elements: 0 }
    }
}

// A refusal traps rather than returns -1: a guest's allocator would abort on that without saying why.
impl ResourceLimiter for Limiter {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> Result<bool> {
        let limit = self.memory_limit;
        grow(&mut self.memory, limit, current, desired, maximum).ok_or_else(|| {
            Exceeded(format!("over its {} memory limit", ByteSize(limit as u64))).into()
        })
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> Result<bool> {
        grow(&mut self.elements, limits::TABLE_ELEMENTS, current, desired, maximum).ok_or_else(
            || {
                Exceeded(format!("over the limit of {} table elements", limits::TABLE_ELEMENTS))
                    .into()
            },
        )
    }

    fn instances(&self) -> usize {
        limits::CORE_INSTANCES
    }

    fn tables(&self) -> usize {
        limits::TABLES
    }

    fn memories(&self) -> usize {
        limits::MEMORIES
    }
}

/// Adds the growth to `total`. `None` is over `limit`, and `false` over the guest's own `maximum`.
fn grow(
    total: &mut usize,
    limit: usize,
    current: usize,
    desired: usize,
    maximum: Option<usize>,
) -> Option<bool> {
    if maximum.is_some_and(|maximum| desired > maximum) {
        return Some(false);
    }
    *total = total.checked_add(desired.saturating_sub(current)).filter(|&total| total <= limit)?;
    Some(true)
}
