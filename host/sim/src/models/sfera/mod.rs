//! What the kernel modules of Sfera Labs' boards have in common: their files, the text that each
//! takes, and the errors that each gives.

mod debounce;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use debounce::Debouncer;
use dinrail_host::grant::{DeviceError, Result};
use parking_lot::Mutex;
use rustix::io::Errno;

use crate::{Bench, Point, Value};

/// How a file takes a write.
#[derive(Clone, Copy)]
pub(super) enum Takes {
    Nothing,
    /// By its first letters, so that `true` and `false` both flip it.
    Level,
    /// A decimal number, of which only this many bits are kept.
    Bits(u32),
    /// One of these first letters.
    Letter(&'static str),
    /// Any text.
    Text,
    /// `in`, `out`, or anything else to release the line.
    LineMode,
}

/// A board's own behaviour, around that of its [`Files`].
pub(super) trait Module: Send + 'static {
    fn files(&mut self) -> &mut Files;

    fn read(&mut self, path: &str) -> Result<String, Errno> {
        self.files().read(path)
    }

    fn write(&mut self, path: &str, text: &str) -> Result<(), Errno> {
        self.files().write(path, text)
    }

    /// How long an access to the file blocks.
    fn delay(&self, path: &str) -> Duration;
}

/// Puts a module's files on the bench, below `root`.
pub(super) fn mount<M: Module>(bench: &Bench, root: &Path, mut module: M) -> Arc<Mutex<M>> {
    fn access<M: Module, T>(
        module: &Mutex<M>,
        path: &str,
        operation: impl FnOnce(&mut M) -> Result<T, Errno>,
    ) -> Result<T> {
        let delay = module.lock().delay(path);
        std::thread::sleep(delay);
        operation(&mut module.lock())
            .map_err(|errno| DeviceError::from_io(path, io::Error::from(errno)))
    }

    let paths: Vec<_> = module.files().all.keys().cloned().collect();
    let module = Arc::new(Mutex::new(module));
    for path in paths {
        let file = bench.file(root.join(&path));
        let (shared, name) = (module.clone(), path.clone());
        file.on_read(move || {
            Ok(format!("{}\n", access(&shared, &name, |it| it.read(&name))?).into())
        });
        let shared = module.clone();
        file.on_write(move |bytes| {
            let text = String::from_utf8_lossy(bytes);
            access(&shared, &path, |it| it.write(&path, text.strip_suffix('\n').unwrap_or(&text)))?;
            Ok(bytes.into())
        });
    }
    module
}

/// Files by their paths.
#[derive(Clone, Default)]
pub(super) struct Files {
    all: BTreeMap<String, (Takes, String)>,
    /// By the path of the raw input.
    debouncers: BTreeMap<String, Debouncer>,
}

impl Files {
    pub(super) fn add(&mut self, path: impl Into<String>, takes: Takes, text: &str) {
        self.all.insert(path.into(), (takes, text.into()));
    }

    /// Adds an input, and its debounced files with these endings.
    pub(super) fn add_input(&mut self, path: &str, endings: &[&str]) {
        self.add(path, Takes::Nothing, "0");
        endings.iter().for_each(|end| self.add(format!("{path}_deb{end}"), Takes::Nothing, ""));
        self.debouncers.insert(path.into(), Debouncer::new(Instant::now()));
    }

    /// Adds a terminal of `digital_in`.
    pub(super) fn add_terminal(&mut self, name: &str) {
        self.add_input(
            &format!("digital_in/{name}"),
            &["", "_on_ms", "_off_ms", "_on_cnt", "_off_cnt"],
        );
    }

    /// Adds a line of `digital_io`.
    pub(super) fn add_line(&mut self, name: &str) {
        self.add(format!("digital_io/{name}"), Takes::Level, "0");
        self.add(format!("digital_io/{name}_mode"), Takes::LineMode, "x");
    }

    pub(super) fn get(&self, path: &str) -> &str {
        self.all.get(path).map_or("", |(_, text)| text)
    }

    pub(super) fn number(&self, path: &str) -> f64 {
        self.get(path).parse().unwrap_or_default()
    }

    /// Changes a file, as the hardware would.
    pub(super) fn set(&mut self, path: &str, text: impl ToString) {
        let Some((_, content)) = self.all.get_mut(path) else { return };
        *content = text.to_string();
        if let Some(debouncer) = self.debouncers.get_mut(path) {
            debouncer.sense(content == "1", Instant::now());
        }
    }

    /// Gives the files that `is_lost` picks the texts that they have in `defaults`.
    pub(super) fn restore(&mut self, defaults: &Self, is_lost: impl Fn(&str) -> bool) {
        let writable =
            defaults.all.iter().filter(|(_, (takes, _))| !matches!(takes, Takes::Nothing));
        writable
            .filter(|(path, _)| is_lost(path))
            .for_each(|(path, (_, text))| self.set(path, text));
    }

    /// A line of `digital_io` as a point, which can be set unless it is driven.
    pub(super) fn line_point(&self, provider: &str, name: &str) -> Point {
        let path = format!("digital_io/{name}");
        let point = if self.mode(&path) == "out" { Point::output } else { Point::input };
        point(format!("{provider}.{name}"), Value::from(self.get(&path) == "1"))
    }

    /// Empty for anything but a line of `digital_io`.
    fn mode(&self, path: &str) -> &str {
        if path.starts_with("digital_io/") { self.get(&format!("{path}_mode")) } else { "" }
    }

    fn debouncer<'p>(&mut self, path: &'p str) -> Option<(&mut Debouncer, &'p str)> {
        let (input, ending) = path.split_once("_deb")?;
        Some((self.debouncers.get_mut(input)?, ending))
    }

    pub(super) fn read(&mut self, path: &str) -> Result<String, Errno> {
        if let Some((debouncer, ending)) = self.debouncer(path) {
            return Ok(debouncer.show(ending, Instant::now()));
        }
        if self.mode(path) == "x" { Err(Errno::PERM) } else { Ok(self.get(path).into()) }
    }

    pub(super) fn write(&mut self, path: &str, text: &str) -> Result<(), Errno> {
        let number = || text.parse::<u64>().map_err(|_| Errno::INVAL);
        if let Some((debouncer, ending)) = self.debouncer(path) {
            return debouncer.set_time(ending, Duration::from_millis(number()?), Instant::now());
        }
        if matches!(self.mode(path), "x" | "in") {
            return Err(Errno::PERM);
        }
        let lower = text.to_ascii_lowercase();
        let text = match (self.all.get(path).ok_or(Errno::NOENT)?.0, lower.as_bytes()) {
            (Takes::Nothing, _) => return Err(Errno::ACCESS),
            (Takes::Level, [b'1' | b'y' | b'e', ..] | [b'o', b'n', ..]) => "1".into(),
            (Takes::Level, [b'0' | b'n' | b'd', ..] | [b'o', b'f', ..]) => "0".into(),
            (Takes::Level, [b'f' | b't', ..]) => u8::from(self.get(path) == "0").to_string(),
            (Takes::Bits(bits), _) => (number()? & ((1 << bits) - 1)).to_string(),
            (Takes::Letter(letters), [first, ..])
                if letters.as_bytes().contains(&first.to_ascii_uppercase()) =>
            {
                char::from(first.to_ascii_uppercase()).into()
            }
            (Takes::Level | Takes::Letter(_), _) => return Err(Errno::INVAL),
            (Takes::Text, _) => text.into(),
            (Takes::LineMode, [b'i', ..]) => "in".into(),
            (Takes::LineMode, [b'o', ..]) => {
                self.set(path.trim_end_matches("_mode"), 0);
                "out".into()
            }
            (Takes::LineMode, _) => "x".into(),
        };
        self.set(path, text);
        Ok(())
    }
}
