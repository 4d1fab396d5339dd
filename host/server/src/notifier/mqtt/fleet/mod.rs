//! Hosts that share a broker and a space: who is there, and mirrors of each other's items.
//!
//! A mirror never reads a retained state. It opens a stream of its own with its host, which sends
//! every item and then each change, in numbered replies. The mirror polls, and an answer proves that
//! it has all that happened before its poll. So its states count until `stale-after` from when it
//! last *sent* a poll that was answered, wherever a message may have been held up. A missing
//! number, on either side, ends the stream.

mod follower;
mod mirror;
mod presence;
mod source;
mod switchboard;
mod wire;

pub(crate) use mirror::parse;
pub(super) use presence::Roster;
pub(super) use source::Source;
pub(crate) use switchboard::Switchboard;
