//! Where a model puts its behaviour into a plain device.

use std::sync::Arc;

use parking_lot::Mutex;

/// A function that may have been given. Clones share it.
///
/// It has a lock of its own, so the function may use the device that calls it.
pub(crate) struct Hook<F: ?Sized>(Arc<Mutex<Option<Box<F>>>>);

impl<F: ?Sized> Hook<F> {
    pub(crate) fn set(&self, function: Box<F>) {
        *self.0.lock() = Some(function);
    }

    pub(crate) fn call<T>(&self, call: impl FnOnce(&mut F) -> T) -> Option<T> {
        self.0.lock().as_deref_mut().map(call)
    }
}

impl<F: ?Sized> Clone for Hook<F> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<F: ?Sized> Default for Hook<F> {
    fn default() -> Self {
        Self(Arc::default())
    }
}
