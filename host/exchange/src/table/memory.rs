//! The table's shared memory. It holds only atomics, so nothing that the other process does to it
//! can break this one.
#![allow(unsafe_code)]

use std::io;
use std::ops::Deref;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicU32, AtomicU64};

use rustix::fs::{MemfdFlags, SealFlags};
use rustix::mm::{MapFlags, ProtFlags};

use super::CAPACITY;

#[repr(C)]
pub(super) struct Memory {
    // The program writes these.
    pub(super) read_deadline: AtomicU64,
    pub(super) scan_timeout: AtomicU64,
    /// The stamp of the last post.
    pub(super) stamp: AtomicU64,
    /// A futex that changes with each question and each post.
    pub(super) bell: AtomicU32,
    pub(super) asked: AtomicU32,
    /// A sequence lock over `stamp` and the commands: odd while they change.
    pub(super) posts: AtomicU32,

    // The host writes these.
    /// A futex: the last question that the readings answer.
    pub(super) answered: AtomicU32,
    pub(super) running: AtomicU32,
    pub(super) lapses: AtomicU32,

    /// A value, and its age above a byte for its quality.
    pub(super) readings: [[AtomicU64; 2]; CAPACITY],
    /// A value and its stamp. The program writes these.
    pub(super) commands: [[AtomicU64; 2]; CAPACITY],
}

const SIZE: usize = size_of::<Memory>();

pub(super) struct Mapping(*const Memory);

// SAFETY: it gives out only shared references to atomics.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

/// Sealed, because a mapping faults where its file has shrunk.
pub(super) fn create() -> io::Result<OwnedFd> {
    let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
    let file = rustix::fs::memfd_create(c"dinrail", flags)?;
    rustix::fs::ftruncate(&file, SIZE as u64)?;
    rustix::fs::fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
    Ok(file)
}

impl Mapping {
    pub(super) fn new(file: impl AsFd) -> io::Result<Self> {
        let sealed = rustix::fs::fcntl_get_seals(&file)?.contains(SealFlags::SHRINK);
        if !sealed || usize::try_from(rustix::fs::fstat(&file)?.st_size) != Ok(SIZE) {
            return Err(io::Error::other("the shared table is not of this version"));
        }
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel chooses the address, so no other mapping is disturbed.
        let address = unsafe {
            rustix::mm::mmap(std::ptr::null_mut(), SIZE, access, MapFlags::SHARED, file, 0)
        }?;
        Ok(Self(address.cast()))
    }
}

impl Deref for Mapping {
    type Target = Memory;

    fn deref(&self) -> &Memory {
        // SAFETY: the mapping is aligned to a page, large enough for good, and any bits are valid.
        unsafe { &*self.0 }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and no reference into it outlives `self`.
        let _ = unsafe { rustix::mm::munmap(self.0.cast_mut().cast(), SIZE) };
    }
}
