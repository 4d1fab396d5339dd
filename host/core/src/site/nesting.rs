//! Measures how deep a site file's values lie, before they are built.
//!
//! `toml_edit` bounds dotted keys and brackets each by itself, so together they reach thousands of
//! levels. Whatever walks such a value, if only to drop it, overflows its thread's stack.

use toml_parser::Source;
use toml_parser::parser::{Event, EventKind, RecursionGuard, parse_document};

/// Twice what a plugin's JSON parser takes.
pub(super) const DEEPEST: usize = 256;

/// The offset at which `text` first goes deeper than that.
pub(super) fn too_deep(text: &str) -> Option<usize> {
    // The depth of the latest header, and then of each open bracket.
    let (mut open, mut depth, mut found) = (vec![0], 0, None);
    let mut follow = |event: Event| {
        match event.kind() {
            EventKind::StdTableOpen | EventKind::ArrayTableOpen => depth = 0,
            EventKind::StdTableClose | EventKind::ArrayTableClose => open = vec![depth],
            EventKind::SimpleKey => depth += 1,
            EventKind::InlineTableOpen => open.push(depth),
            EventKind::ArrayOpen => {
                depth += 1;
                open.push(depth);
            }
            EventKind::InlineTableClose | EventKind::ArrayClose => {
                open.pop();
                depth = open.last().copied().unwrap_or(0);
            }
            EventKind::Scalar => depth = open.last().copied().unwrap_or(0),
            _ => {}
        }
        if depth > DEEPEST {
            found.get_or_insert(event.span().start());
        }
    };
    let mut guarded = RecursionGuard::new(&mut follow, DEEPEST as u32);
    parse_document(&Source::new(text).lex().into_vec(), &mut guarded, &mut ());
    found
}
