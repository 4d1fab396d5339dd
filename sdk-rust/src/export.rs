//! Turns a [`Provider`] into the exports of a component.

use std::cell::RefCell;
use std::thread::LocalKey;

use crate::bindings::wit;
use crate::instance::{Instance, not_initialized};
use crate::{Provider, Request, Result, config, report};

/// Makes a [`Provider`] the one that this crate's component exports. Use it once, in a `cdylib`.
///
/// Outside WebAssembly it exports nothing, so the same crate builds natively for its tests.
#[macro_export]
macro_rules! export {
    ($provider:ty) => {
        const _: () = {
            struct Exported;

            impl $crate::__private::Component for Exported {
                type Provider = $provider;

                const PACKAGE: $crate::__private::Package = $crate::__private::Package {
                    version: ::std::env!("CARGO_PKG_VERSION"),
                    description: ::std::env!("CARGO_PKG_DESCRIPTION"),
                    authors: ::std::env!("CARGO_PKG_AUTHORS"),
                    homepage: ::std::env!("CARGO_PKG_HOMEPAGE"),
                };

                #[inline(always)]
                fn slot() -> &'static ::std::thread::LocalKey<$crate::__private::Slot<$provider>> {
                    ::std::thread_local! {
                        static SLOT: $crate::__private::Slot<$provider> = const { $crate::__private::Slot::empty() };
                    }
                    &SLOT
                }
            }

            #[cfg(target_arch = "wasm32")]
            $crate::__private::bindings::export_bindings!(Exported with_types_in $crate::__private::bindings);

            // Keeps the provider from counting as dead code in a native build.
            let _ = <Exported as $crate::__private::Component>::slot;
        };
    };
}

/// What the provider's `Cargo.toml` says of it.
#[allow(missing_docs)]
pub struct Package {
    pub version: &'static str,
    pub description: &'static str,
    pub authors: &'static str,
    pub homepage: &'static str,
}

/// Holds the provider between calls.
pub struct Slot<P>(RefCell<Option<Instance<P>>>);

impl<P> Slot<P> {
    /// The state before `initialize`.
    pub const fn empty() -> Self {
        Self(RefCell::new(None))
    }
}

/// The parts of a component that only the provider's own crate can supply.
#[allow(missing_docs)]
pub trait Component {
    type Provider: Provider;
    const PACKAGE: Package;

    fn slot() -> &'static LocalKey<Slot<Self::Provider>>;
}

#[inline(always)]
fn running<C: Component, T>(
    call: impl FnOnce(&mut Instance<C::Provider>) -> Result<T>,
) -> Result<T> {
    C::slot().with(|slot| call(slot.0.borrow_mut().as_mut().ok_or_else(not_initialized)?))
}

// Any function up to `initialize` may be the first that the host calls, so each installs the hooks.
impl<C: Component> wit::Guest for C {
    fn metadata() -> wit::Description {
        let Package { version, description, authors, homepage } = C::PACKAGE;
        wit::Description {
            id: C::Provider::ID.into(),
            name: C::Provider::NAME.into(),
            summary: description.into(),
            version: version.into(),
            // Cargo joins the authors with colons.
            author: authors.replace(':', ", "),
            website: (!homepage.is_empty()).then(|| homepage.into()),
            platforms: C::Provider::PLATFORMS.iter().map(|&platform| platform.into()).collect(),
        }
    }

    fn default_config() -> String {
        report::install_hooks();
        config::defaults::<C::Provider>().to_string()
    }

    fn config_schema() -> String {
        report::install_hooks();
        config::schema::<<C::Provider as Provider>::Config>().to_string()
    }

    fn validate(config: String) -> Result<(), Vec<wit::ConfigError>> {
        report::install_hooks();
        config::check::<C::Provider>(&config).map(drop).map_err(config::Problems::into_list)
    }

    fn requests(config: String) -> Vec<wit::Request> {
        report::install_hooks();
        let requests =
            config::check::<C::Provider>(&config).map(|config| C::Provider::requests(&config));
        let lower = |Request { name, reason, grant }| wit::Request {
            name,
            reason,
            grant: grant.to_string(),
        };
        requests.unwrap_or_default().into_iter().map(lower).collect()
    }

    fn initialize(config: String) -> Result<wit::Layout> {
        report::install_hooks();
        C::slot().with(|slot| {
            // An earlier provider lets go of its devices first.
            slot.0.take();
            let (instance, layout) = Instance::initialize(&config)?;
            slot.0.replace(Some(instance));
            Ok(layout)
        })
    }

    #[inline]
    fn read_inputs() -> Result<wit::Inputs> {
        running::<C, _>(Instance::read_inputs)
    }

    #[inline]
    fn write_outputs(values: wit::Outputs) -> Result<()> {
        running::<C, _>(|instance| instance.write_outputs(values))
    }

    fn safe_state(values: wit::Outputs) -> Result<()> {
        running::<C, _>(|instance| instance.safe_state(values))
    }

    fn command(name: String, arguments: String) -> Result<String> {
        running::<C, _>(|instance| instance.command(&name, &arguments))
            .map(|answer| answer.to_string())
    }

    fn shutdown() {
        if let Some(instance) = C::slot().with(|slot| slot.0.take()) {
            instance.shutdown();
        }
    }
}
