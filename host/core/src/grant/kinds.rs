//! The list of grant kinds, and the dispatch over it.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;
use wasmtime::component::Linker;

use super::{Context, Grant, Hardware, Node, Origin, Result, Rules, Unguarded};
use super::{can, gpio, http, i2c, modbus, socket, spi, sysfs};
use crate::site::reader::Section;
use crate::site::{Problem, suggest};

/// The `Access` type of one kind of grant.
pub(crate) trait Kind {
    /// The key that names the kind in the site file.
    const KEY: &'static str;

    fn pick(access: &Access) -> Option<Arc<Self>>;
}

macro_rules! kinds {
    ($($variant:ident => $kind:ident),*) => {
        /// What a grant reaches, and what may be done to it.
        #[derive(Clone, Debug, PartialEq, Serialize)]
        #[serde(untagged)]
        #[non_exhaustive]
        pub enum Scope {
            $(#[doc = concat!("A `", stringify!($kind), "` grant.")] $variant($kind::Scope),)*
        }

        /// A grant in use. It outlives the instances that open it.
        #[derive(Clone)]
        pub(crate) enum Access {
            $($variant(Arc<$kind::Access>),)*
        }

        $(impl Kind for $kind::Access {
            const KEY: &'static str = stringify!($kind);

            fn pick(access: &Access) -> Option<Arc<Self>> {
                match access {
                    Access::$variant(access) => Some(access.clone()),
                    _ => None,
                }
            }
        })*

        impl Scope {
            pub(crate) fn parse(table: &Section) -> Result<Self, Problem> {
                $(if let Some(target) = table.get(stringify!($kind)) {
                    return $kind::Scope::parse(&target, table).map(Self::$variant);
                })*
                Err(no_kind(table, &[$(stringify!($kind)),*]))
            }

            pub(crate) fn shared_output(&self, other: &Self) -> Option<String> {
                match (self, other) {
                    $((Self::$variant(one), Self::$variant(other)) => one.shared_output(other),)*
                    (Self::Socket(link), Self::Modbus(bus)) | (Self::Modbus(bus), Self::Socket(link)) => {
                        link.shared_port(&bus.target().endpoint)
                    }
                    _ => None,
                }
            }

            /// Whether a write under one could move an output of the other.
            pub(crate) fn overlaps(&self, other: &Self) -> bool {
                match (self, other) {
                    (Self::Socket(one), Self::Socket(other)) => one.endpoint().same_place(other.endpoint()),
                    _ => self.shared_output(other).is_some(),
                }
            }

            /// Whether this allows all that `other` does.
            pub fn includes(&self, other: &Self) -> bool {
                match (self, other) {
                    $((Self::$variant(one), Self::$variant(other)) => one.includes(other),)*
                    _ => false,
                }
            }

            pub(crate) fn unguarded(&self) -> Option<Unguarded> {
                match self { $(Self::$variant(scope) => scope.unguarded(),)* }
            }

            pub(crate) fn has_safe_values(&self) -> bool {
                match self { $(Self::$variant(scope) => scope.has_safe_values(),)* }
            }

            /// Whether serving this grant can need `node`.
            pub fn covers(&self, node: &Node) -> bool {
                match self { $(Self::$variant(scope) => scope.covers(node),)* }
            }
        }

        impl fmt::Display for Scope {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self { $(Self::$variant(scope) => scope.fmt(f),)* }
            }
        }

        impl Access {
            /// Opens nothing: a device may be absent now and there later.
            pub(crate) fn new(grant: &Grant, hardware: &Hardware) -> Self {
                let origin = grant.origin.clone();
                match &grant.scope {
                    $(Scope::$variant(scope) => {
                        let access = $kind::Access::new(origin, scope.clone(), hardware.$kind.clone());
                        Self::$variant(Arc::new(access))
                    })*
                }
            }

            pub(crate) fn origin(&self) -> &Origin {
                match self { $(Self::$variant(access) => &access.origin,)* }
            }

            /// Writes the safe values, but not to outputs that any of `successors` goes on driving.
            /// It tries every one of them, and succeeds only if all were written.
            pub(crate) fn drive_safe(&self, successors: &[Scope], deadline: Instant) -> Result<()> {
                match self {
                    $(Self::$variant(access) => {
                        let kept = successors.iter().filter_map(|scope| match scope {
                            Scope::$variant(kept) => Some(kept),
                            _ => None,
                        });
                        access.drive_safe(&kept.collect::<Vec<_>>(), deadline)
                    })*
                }
            }
        }

        pub(crate) fn add_to_linker<T: 'static>(
            linker: &mut Linker<T>,
            context: fn(&mut T) -> &mut Context,
        ) -> wasmtime::Result<()> {
            $($kind::add_to_linker(linker, context)?;)*
            Ok(())
        }
    };
}

kinds!(Gpio => gpio, I2c => i2c, Spi => spi, Sysfs => sysfs, Socket => socket, Modbus => modbus, Http => http, Can => can);

fn no_kind(table: &Section, kinds: &[&str]) -> Problem {
    let first = table.entries().first().map_or("", |(key, _)| key);
    let cause = "the grant has no key that says what it reaches";
    table.field.problem(cause, suggest(first, kinds.iter().copied()))
}
