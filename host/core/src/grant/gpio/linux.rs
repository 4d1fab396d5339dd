//! GPIO on the kernel's character device, ABI v2.
//!
//! The kernel gives a line to one request at a time, so all users of a chip share a [`Bank`] of
//! requests. A reader's inputs normally make one request. Readers that overlap share it, and each
//! gets its own copy of the edges; active-low is applied here, so they need not agree on it.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use gpiocdev_uapi::v2::{self, LineEdgeEvent, LineEdgeEventKind, LineFlags, LineValues};
use gpiocdev_uapi::{Errno, Error};
use parking_lot::Mutex;

use super::backend::wants;
use super::node::{self, BIASES, ChipId, EDGES, Want, Watch, device_error};
use super::{Backend, Bias, Chip, Drive, Edge, EdgeQueue, Edges, Input, Inputs, Line, Pin};
use crate::grant::sharing::{Pool, lock};
use crate::grant::{DeviceError, Node, Opener, Result};

pub(crate) struct Linux {
    opener: Arc<dyn Opener>,
    banks: Pool<ChipId, Mutex<Bank>>,
    /// So that the lines which are held can be found while the guardian hangs.
    last_seen: Mutex<HashMap<Vec<Chip>, ChipId>>,
}

impl Linux {
    pub(crate) fn new(opener: Arc<dyn Opener>) -> Self {
        Self { opener, banks: Pool::default(), last_seen: Mutex::default() }
    }

    fn identify(&self, chip: &[Chip]) -> Result<ChipId> {
        let node = Node::Gpio(node::Node { chip: chip.to_vec(), want: Want::Identity });
        let last_seen = self.last_seen.lock().get(chip).copied();
        let opened = match last_seen.map(|id| (id, self.opener.open_promptly(&node))) {
            Some((id, Err(DeviceError::Timeout))) => return Ok(id),
            Some((_, opened)) => opened,
            None => self.opener.open(&node),
        };
        let id = ChipId::of(&opened?.into())?;
        self.last_seen.lock().insert(chip.to_vec(), id);
        Ok(id)
    }

    fn bank(&self, chip: &[Chip]) -> Result<Arc<Mutex<Bank>>> {
        Ok(self.banks.get(self.identify(chip)?, || {
            let opener = self.opener.clone();
            Mutex::new(Bank { opener, outputs: BTreeMap::new(), requests: vec![], readers: vec![] })
        }))
    }
}

fn open(opener: &dyn Opener, chip: &[Chip], want: Want) -> Result<File> {
    opener.open(&Node::Gpio(node::Node { chip: chip.to_vec(), want })).map(File::from)
}

impl Backend for Linux {
    fn output(
        &self,
        chip: &[Chip],
        offset: u32,
        initial: Option<(Drive, bool)>,
        deadline: Instant,
    ) -> Result<Arc<Line>> {
        let shared = self.bank(chip)?;
        let mut bank = lock(&shared, deadline)?;
        if let Some(line) = bank.outputs.get(&offset).and_then(|(line, _)| line.upgrade()) {
            return Ok(line);
        }
        bank.release(|watch| watch.offset == offset);
        let initial = initial.map(|(drive, level)| (node::output_flags(drive).bits(), level));
        let line = open(&*self.opener, chip, Want::Output { offset, initial }).map(|file| {
            let file = Arc::new(file);
            let tap = Arc::downgrade(&file);
            let line = Line::new(Output { file, offset, _bank: shared.clone() });
            bank.outputs.insert(offset, (Arc::downgrade(&line), tap));
            line
        });
        bank.settle();
        line
    }

    fn inputs(&self, chip: &[Chip], lines: &[Input], deadline: Instant) -> Result<Box<dyn Inputs>> {
        let shared = self.bank(chip)?;
        let mut bank = lock(&shared, deadline)?;
        // Edges from before now are not this reader's.
        let _ = bank.collect_edges();
        let token = Arc::new(());
        bank.readers.push(Reader {
            token: Arc::downgrade(&token),
            chip: chip.to_vec(),
            lines: lines.to_vec(),
            taps: Ok(Vec::new()),
            edges: EdgeQueue::default(),
        });
        bank.settle();
        let outcome = bank.readers.last().and_then(|reader| reader.taps.as_ref().err().cloned());
        drop(bank);
        let inputs = Box::new(Subscription { bank: shared, token: Some(token) });
        outcome.map_or(Ok(inputs), Err)
    }
}

/// One output's own request.
struct Output {
    file: Arc<File>,
    offset: u32,
    /// Whoever asks for this line next must find it there.
    _bank: Arc<Mutex<Bank>>,
}

impl Pin for Output {
    fn configure(&mut self, drive: Drive, level: bool) -> Result<()> {
        v2::set_line_config(&self.file, node::output_config(node::output_flags(drive), level))
            .map_err(|error| device_error(format_args!("GPIO line {}", self.offset), error))
    }

    fn set(&mut self, level: bool) -> Result<()> {
        v2::set_line_values(&self.file, &LineValues { bits: level.into(), mask: 1 })
            .map_err(|error| device_error(format_args!("GPIO line {}", self.offset), error))
    }
}

/// All that this process has of one chip.
struct Bank {
    opener: Arc<dyn Opener>,
    outputs: BTreeMap<u32, (Weak<Line>, Weak<File>)>,
    requests: Vec<Request>,
    /// Oldest first.
    readers: Vec<Reader>,
}

/// A request for inputs.
struct Request {
    file: Arc<File>,
    lines: Vec<Watch>,
    /// Room for the kernel's whole queue; empty if no line has edges.
    buffer: Vec<u64>,
    /// How many edges have been read or counted as lost, which the kernel numbers from 1.
    accounted: u32,
}

struct Reader {
    token: Weak<()>,
    chip: Vec<Chip>,
    lines: Vec<Input>,
    /// Where its levels come from, or why they cannot.
    taps: Result<Vec<Tap>>,
    edges: EdgeQueue,
}

/// The lines that a reader takes from one request.
struct Tap {
    file: Weak<File>,
    mask: u64,
    /// A line's place in the request, and in the reader.
    places: Vec<(usize, usize)>,
}

impl Bank {
    /// Makes the requests match what the readers want now, leaving alone those that already do.
    fn settle(&mut self) {
        self.readers.retain(|reader| reader.token.strong_count() > 0);
        self.outputs.retain(|_, (_, file)| file.strong_count() > 0);
        let mut wanted = BTreeMap::<u32, Watch>::new();
        let lines = self.readers.iter().flat_map(|reader| &reader.lines);
        for line in lines.filter(|line| !self.outputs.contains_key(&line.offset)) {
            wanted.insert(line.offset, watch(line, wanted.get(&line.offset)));
        }
        self.release(|watch| wanted.get(&watch.offset) != Some(watch));
        for index in (0..self.readers.len()).rev() {
            let requested = self.request_for(index, &wanted);
            self.readers[index].taps = requested.map(|()| self.taps(&self.readers[index].lines));
        }
    }

    /// Gives back every request that has an `unwanted` line, once its edges are saved.
    fn release(&mut self, unwanted: impl Fn(&Watch) -> bool) {
        for mut request in self.requests.extract_if(.., |it| it.lines.iter().any(&unwanted)) {
            let _ = request.deliver_edges(&mut self.readers);
        }
    }

    /// Requests the lines that one reader lacks, in as few requests as the kernel's limits allow.
    fn request_for(&mut self, reader: usize, wanted: &BTreeMap<u32, Watch>) -> Result<()> {
        let reader = &self.readers[reader];
        let lines = reader.lines.iter().filter_map(|line| wanted.get(&line.offset).copied());
        let is_new = |line: &Watch| !self.requests.iter().any(|it| it.lines.contains(line));
        let mut missing: Vec<Watch> = lines.filter(is_new).collect();
        while let Some(count) =
            (1..=missing.len()).rfind(|count| node::input_config(&missing[..*count]).is_some())
        {
            let lines: Vec<Watch> = missing.drain(..count).collect();
            let file = Arc::new(open(&*self.opener, &reader.chip, Want::Inputs(lines.clone()))?);
            let has_edges = lines.iter().any(|line| line.flags & EDGES.bits() != 0);
            let words = if has_edges { EdgeQueue::CAPACITY * LineEdgeEvent::u64_size() } else { 0 };
            self.requests.push(Request { file, lines, buffer: vec![0; words], accounted: 0 });
        }
        Ok(())
    }

    fn taps(&self, lines: &[Input]) -> Vec<Tap> {
        let inputs = self.requests.iter().map(|request| {
            (Arc::downgrade(&request.file), request.lines.iter().map(|line| line.offset).collect())
        });
        let outputs = self.outputs.iter().map(|(offset, (_, file))| (file.clone(), vec![*offset]));
        let tap = |(file, offsets): (Weak<File>, Vec<u32>)| {
            let places = offsets.iter().enumerate().filter_map(|(from, offset)| {
                Some((from, lines.iter().position(|line| line.offset == *offset)?))
            });
            let places: Vec<_> = places.collect();
            Tap { file, mask: places.iter().map(|(from, _)| 1 << from).sum(), places }
        };
        inputs.chain(outputs).map(tap).filter(|tap| tap.mask != 0).collect()
    }

    fn collect_edges(&mut self) -> Result<()> {
        self.requests.iter_mut().try_for_each(|request| request.deliver_edges(&mut self.readers))
    }

    /// The reader that has `token`, with its lines requested again if any has been lost.
    fn reader(&mut self, token: Option<&Arc<()>>) -> &mut Reader {
        let place = |bank: &Self| {
            let is_it = |reader: &Reader| Some(reader.token.as_ptr()) == token.map(Arc::as_ptr);
            bank.readers.iter().position(is_it).expect("a reader stays while its token lives")
        };
        let is_whole = |taps: &Vec<Tap>| taps.iter().all(|tap| tap.file.strong_count() > 0);
        if !self.readers[place(self)].taps.as_ref().is_ok_and(is_whole) {
            self.settle();
        }
        let place = place(self);
        &mut self.readers[place]
    }
}

/// What to ask of the kernel for `line`, if an `earlier` reader has it too. Their edges add up. The
/// later one's debounce counts, and its bias if it has one.
fn watch(line: &Input, earlier: Option<&Watch>) -> Watch {
    let earlier = LineFlags::from_bits_truncate(earlier.map_or(0, |watch| watch.flags));
    let mut flags = match line.bias {
        Bias::AsIs => earlier & BIASES,
        Bias::Disabled => LineFlags::BIAS_DISABLED,
        Bias::PullUp => LineFlags::BIAS_PULL_UP,
        Bias::PullDown => LineFlags::BIAS_PULL_DOWN,
    };
    flags.set(LineFlags::EDGE_RISING, wants(line, !line.active_low));
    flags.set(LineFlags::EDGE_FALLING, wants(line, line.active_low));
    let flags = (flags | earlier & EDGES).bits();
    Watch { offset: line.offset, flags, debounce_us: line.debounce_us }
}

impl Request {
    /// Moves the kernel's queue to the readers' queues.
    fn deliver_edges(&mut self, readers: &mut [Reader]) -> Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let words = match v2::read_event(&self.file, &mut self.buffer) {
            Err(Error::Os(Errno(libc::EAGAIN))) => return Ok(()),
            other => other.map_err(|error| device_error("GPIO edges", error))?,
        };
        let events = self.buffer[..words].chunks_exact(LineEdgeEvent::u64_size());
        let mut newest = self.accounted;
        for event in events.flat_map(LineEdgeEvent::from_slice) {
            (newest, self.accounted) = (event.seqno, self.accounted.wrapping_add(1));
            let level = event.kind == LineEdgeEventKind::RisingEdge as u32;
            for reader in &mut *readers {
                if let Some(line) = reader.lines.iter().find(|line| line.offset == event.offset) {
                    reader.edges.push(line, level, event.timestamp_ns);
                }
            }
        }
        // Only a full queue drops edges. Any other gap is two lines' edges passing each other.
        let lost = newest.wrapping_sub(self.accounted);
        if words == self.buffer.len() && lost.cast_signed() > 0 {
            self.accounted = newest;
            let is_here = |line: &Input| {
                line.edges != Edges::None && self.lines.iter().any(|it| it.offset == line.offset)
            };
            let losers = readers.iter_mut().filter(|reader| reader.lines.iter().any(is_here));
            losers.for_each(|reader| reader.edges.lose(lost));
        }
        Ok(())
    }
}

/// One reader's place in a bank.
struct Subscription {
    bank: Arc<Mutex<Bank>>,
    /// `None` only while this is dropped.
    token: Option<Arc<()>>,
}

impl Inputs for Subscription {
    fn read(&mut self, deadline: Instant) -> Result<u64> {
        let mut bank = lock(&self.bank, deadline)?;
        let reader = bank.reader(self.token.as_ref());
        let mut levels = 0;
        for tap in reader.taps.as_ref().map_err(Clone::clone)? {
            let mut values = LineValues { bits: 0, mask: tap.mask };
            let file = tap.file.upgrade().ok_or(Error::Os(Errno(libc::EAGAIN)));
            file.and_then(|file| v2::get_line_values(&file, &mut values))
                .map_err(|error| device_error("GPIO inputs", error))?;
            for &(from, to) in &tap.places {
                levels |= (values.bits >> from & 1 ^ u64::from(reader.lines[to].active_low)) << to;
            }
        }
        Ok(levels)
    }

    fn take_edges(&mut self, deadline: Instant) -> Result<(Vec<Edge>, u32)> {
        let mut bank = lock(&self.bank, deadline)?;
        bank.collect_edges()?;
        let reader = bank.reader(self.token.as_ref());
        reader.taps.as_ref().map_err(Clone::clone)?;
        Ok(reader.edges.take())
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.token = None;
        // If the chip is stuck, whoever settles it next releases these lines.
        if let Some(mut bank) = self.bank.try_lock_for(Duration::from_millis(100)) {
            bank.settle();
        }
    }
}
