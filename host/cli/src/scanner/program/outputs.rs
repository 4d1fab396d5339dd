//! Gives the scan the program's outputs, for as long as the program keeps scanning.
//!
//! Each command is taken once, as a request from the time of the read that it was worked out from.
//! So one that an interruption or a lapse has voided stays void until the program sets it again.

use std::mem::{replace, take};

use dinrail_exchange::{CAPACITY, Command, Moment, Post};
use dinrail_host::Image;

use super::Program;

pub(super) struct Outputs<'a> {
    program: &'a Program,
    post: Post,
    /// When the outputs go safe, unless there is another post.
    expiry: Moment,
    collected: Vec<Command>,
    /// By place: the last command taken, and whether its value stands.
    taken: Vec<(Command, bool)>,
}

impl<'a> Outputs<'a> {
    pub(super) fn new(program: &'a Program) -> Self {
        Self {
            program,
            post: Post::default(),
            expiry: Moment::NEVER,
            // The room is not touched until channels are bound.
            collected: Vec::with_capacity(CAPACITY),
            taken: Vec::with_capacity(CAPACITY),
        }
    }

    /// Waits for the program until `deadline`, or until its outputs expire.
    pub(super) fn listen(&self, deadline: Moment) {
        self.program.table.listen(self.post, deadline.min(self.expiry));
    }

    pub(super) fn are_outdated(&self) -> bool {
        self.program.table.has_news(self.post) || Moment::now() >= self.expiry
    }

    pub(super) fn update(&mut self, image: &mut Image) {
        let now = Moment::now();
        let came_too_late = self.take_post(image, now);
        let expired = now >= self.expiry && self.expire(image);
        if came_too_late || expired {
            self.program.table.count_lapse();
        }
    }

    /// Returns whether a value in it was too old to use.
    fn take_post(&mut self, image: &mut Image, now: Moment) -> bool {
        let table = &self.program.table;
        let Some(terms) = table.terms() else { return false };
        let handles = self.program.handles();
        self.collected.resize(handles.len(), Command::default());
        self.taken.resize(handles.len(), Default::default());
        let Some(post) = table.collect(self.post, &mut self.collected) else { return false };
        if self.program.handles().len() != handles.len() {
            // It may set an output that was bound just now. It is still news, so it is tried again.
            return false;
        }
        (self.post, self.expiry) = (post, post.stamp + terms.scan_timeout);

        let mut too_old = false;
        for ((handle, &command), (last, stands)) in
            handles.zip(&self.collected).zip(&mut self.taken)
        {
            if replace(last, command) != command
                && let Some(handle) = handle
            {
                let value = command.value.filter(|_| now < command.stamp + terms.scan_timeout);
                handle.write(image, value.zip(Some(command.stamp)));
                *stands = value.is_some();
                too_old |= value != command.value;
            }
        }
        too_old
    }

    /// Returns whether any value stood.
    fn expire(&mut self, image: &mut Image) -> bool {
        self.expiry = Moment::NEVER;
        let mut any = false;
        for (handle, (_, stands)) in self.program.handles().zip(&mut self.taken) {
            if take(stands)
                && let Some(handle) = handle
            {
                handle.write(image, None);
                any = true;
            }
        }
        any
    }
}
