//! Finds a chip and requests lines of it.
//!
//! A usable descriptor of the chip never leaves here, since it would reach every line.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::{self, File};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use gpiocdev_uapi::v2::{self, LineConfig, LineFlags, LineRequest, LineValues, Offsets};
use rustix::fs::{Mode, OFlags};
use serde::{Deserialize, Serialize};

use super::{Chip, Drive, EdgeQueue, Scope};
use crate::grant::sharing::listed;
use crate::grant::{DeviceError, Result};

pub(super) const BIASES: LineFlags =
    LineFlags::BIAS_DISABLED.union(LineFlags::BIAS_PULL_UP).union(LineFlags::BIAS_PULL_DOWN);
pub(super) const EDGES: LineFlags = LineFlags::EDGE_RISING.union(LineFlags::EDGE_FALLING);

/// A request for lines of a chip.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Node {
    pub(super) chip: Vec<Chip>,
    pub(super) want: Want,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Want {
    /// A descriptor that is good only for telling which chip this is.
    Identity,
    /// `initial` has the kernel's flags and the level.
    Output {
        offset: u32,
        initial: Option<(u64, bool)>,
    },
    Inputs(Vec<Watch>),
}

/// How the kernel is to watch one input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Watch {
    pub(super) offset: u32,
    /// Only [`BIASES`] and [`EDGES`] count.
    pub(super) flags: u64,
    pub(super) debounce_us: u32,
}

/// Tells chips apart. One that is plugged in again is another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct ChipId(u64, u64);

impl ChipId {
    pub(super) fn of(chip: &File) -> Result<Self> {
        let node = chip.metadata().map_err(|error| DeviceError::from_io("GPIO chip", error))?;
        Ok(Self(node.rdev(), node.ino()))
    }
}

/// Identifies an output line, however its chip is named and whatever level is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HeldLine(ChipId, u32);

impl Scope {
    /// Its output lines, if its chip is there.
    pub fn held_lines(&self) -> Vec<HeldLine> {
        let chip = find(&self.chip).and_then(|(_, chip)| ChipId::of(&chip));
        let lines = |chip| self.outputs.keys().map(|&offset| HeldLine(chip, offset)).collect();
        chip.map(lines).unwrap_or_default()
    }
}

impl Node {
    /// The line, if this asks for an output of a chip that is there. This looks for the chip, so
    /// keep the answer rather than ask again.
    pub fn held_line(&self) -> Option<HeldLine> {
        let Want::Output { offset, .. } = self.want else { return None };
        let (_, chip) = find(&self.chip).ok()?;
        Some(HeldLine(ChipId::of(&chip).ok()?, offset))
    }

    pub(super) fn is_within(&self, scope: &Scope) -> bool {
        self.chip == scope.chip
            && match &self.want {
                Want::Identity => true,
                Want::Inputs(lines) => lines.iter().all(|line| scope.inputs.contains(&line.offset)),
                Want::Output { offset, initial } => {
                    scope.outputs.get(offset).is_some_and(|terms| {
                        let flags = output_flags(terms.drive.unwrap_or(Drive::PushPull)).bits();
                        *initial == terms.safe.level().map(|level| (flags, level))
                    })
                }
            }
    }

    pub(in crate::grant) fn open(&self) -> Result<OwnedFd> {
        let (path, chip) = find(&self.chip)?;
        let failed = |error| DeviceError::from_io(path.display(), error);
        match &self.want {
            Want::Identity => {
                rustix::fs::open(&path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())
                    .map_err(failed)
            }
            Want::Output { offset, initial } => {
                // With no direction among its flags, a request leaves the line as it is.
                let config = initial.map_or_else(LineConfig::default, |(flags, level)| {
                    output_config(LineFlags::from_bits_truncate(flags), level)
                });
                request(&path, &chip, &[*offset], config)
            }
            Want::Inputs(lines) => {
                let too_many = || DeviceError::Invalid("too many lines for one request".into());
                let config = input_config(lines).ok_or_else(too_many)?;
                let offsets: Vec<u32> = lines.iter().map(|line| line.offset).collect();
                let request = request(&path, &chip, &offsets, config)?;
                rustix::fs::fcntl_setfl(&request, OFlags::NONBLOCK).map_err(failed)?;
                Ok(request)
            }
        }
    }
}

pub(super) fn output_flags(drive: Drive) -> LineFlags {
    match drive {
        Drive::PushPull => LineFlags::OUTPUT,
        Drive::OpenDrain => LineFlags::OUTPUT | LineFlags::OPEN_DRAIN,
        Drive::OpenSource => LineFlags::OUTPUT | LineFlags::OPEN_SOURCE,
    }
}

pub(super) fn output_config(flags: LineFlags, level: bool) -> LineConfig {
    let mut config = LineConfig { flags, ..LineConfig::default() };
    config.add_values(&LineValues { bits: level.into(), mask: 1 });
    config
}

/// `None` if the lines are too many or too varied for one request.
pub(super) fn input_config(lines: &[Watch]) -> Option<LineConfig> {
    if lines.len() > v2::NUM_LINES_MAX {
        return None;
    }
    let (mut flags, mut debounces) = (BTreeMap::<u64, u64>::new(), BTreeMap::<u32, u64>::new());
    for (bit, line) in lines.iter().enumerate() {
        *flags.entry(line.flags).or_default() |= 1 << bit;
        *debounces.entry(line.debounce_us).or_default() |= 1 << bit;
    }
    // One set of flags is the request's own, and no debounce is the default. Each other value
    // takes an attribute.
    let (common, _) = flags.pop_first()?;
    debounces.remove(&0);
    if flags.len() + debounces.len() > v2::NUM_ATTRS_MAX {
        return None;
    }
    let input = |flags| LineFlags::INPUT | LineFlags::from_bits_truncate(flags) & (BIASES | EDGES);
    let mut config = LineConfig { flags: input(common), ..LineConfig::default() };
    flags.into_iter().for_each(|(flags, mask)| config.add_flags(input(flags), mask));
    debounces.into_iter().for_each(|(period, mask)| config.add_debounce(period, mask));
    Some(config)
}

pub(super) fn device_error(what: impl Display, error: gpiocdev_uapi::Error) -> DeviceError {
    match error {
        gpiocdev_uapi::Error::Os(errno) => {
            DeviceError::from_io(what, io::Error::from_raw_os_error(errno.0))
        }
        other => DeviceError::Device(format!("{what}: {other}")),
    }
}

fn request(path: &Path, chip: &File, offsets: &[u32], config: LineConfig) -> Result<OwnedFd> {
    let request = LineRequest {
        offsets: Offsets::from_slice(offsets),
        num_lines: offsets.len() as u32,
        consumer: "dinrail".into(),
        config,
        event_buffer_size: EdgeQueue::CAPACITY as u32,
        ..LineRequest::default()
    };
    v2::get_line(chip, request).map(OwnedFd::from).map_err(|error| {
        let path = path.display();
        let culprit = offsets.iter().find_map(|&offset| match v2::get_line_info(chip, offset) {
            Ok(line) if line.flags.contains(LineFlags::USED) => {
                let user = String::from(&line.consumer);
                Some(DeviceError::Unavailable(format!(
                    "line {offset} of {path} is used by {user:?}"
                )))
            }
            Ok(_) => None,
            Err(_) => {
                let count = v2::get_chip_info(chip).ok()?.num_lines;
                let why = format!("{path} has no line {offset}: it has {count}, counted from 0");
                (offset >= count).then_some(DeviceError::Invalid(why))
            }
        });
        culprit
            .unwrap_or_else(|| device_error(format!("line {} of {path}", listed(offsets)), error))
    })
}

/// The first of `names` that exists.
fn find(names: &[Chip]) -> Result<(PathBuf, File)> {
    let mut seen = Vec::new();
    for name in names {
        let paths = match name {
            Chip::Path(path) => vec![path.clone()],
            Chip::Label(_) => chip_nodes(),
        };
        for path in paths {
            let (chip, label) = match open_chip(&path) {
                Ok(found) => found,
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                // Going on to the next name could drive the wrong chip's lines.
                Err(error) if matches!(name, Chip::Path(_)) => {
                    return Err(DeviceError::from_io(path.display(), error));
                }
                Err(error) => {
                    seen.push(format!("{} ({error})", path.display()));
                    continue;
                }
            };
            match name {
                Chip::Label(wanted) if *wanted != label && !path.ends_with(wanted) => {
                    seen.push(format!("{} ({label})", path.display()));
                }
                _ => return Ok((path, chip)),
            }
        }
    }
    seen.sort();
    seen.dedup();
    let seen = if seen.is_empty() { String::new() } else { format!("; found {}", listed(seen)) };
    Err(DeviceError::Unavailable(format!("there is no GPIO chip {}{seen}", listed(names))))
}

fn chip_nodes() -> Vec<PathBuf> {
    let number = |name: &str| name.strip_prefix("gpiochip")?.parse::<u32>().ok();
    let entries = fs::read_dir("/dev").into_iter().flatten().flatten();
    let chips: BTreeMap<u32, PathBuf> = entries
        .filter_map(|entry| Some((number(entry.file_name().to_str()?)?, entry.path())))
        .collect();
    chips.into_values().collect()
}

/// The label of the chip at `path`. No line is requested.
pub fn chip_label(path: &Path) -> io::Result<String> {
    open_chip(path).map(|(_, label)| label)
}

/// The chip and its label.
fn open_chip(path: &Path) -> io::Result<(File, String)> {
    let no_chip = || io::Error::other("this is not a GPIO chip");
    if !fs::metadata(path)?.file_type().is_char_device() {
        return Err(no_chip());
    }
    let flags = OFlags::RDWR | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    let chip = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    let info = v2::get_chip_info(&chip).map_err(|_| no_chip())?;
    Ok((chip, String::from(&info.label)))
}
