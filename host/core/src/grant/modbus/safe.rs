//! Writes a grant's safe values, with whichever functions the unit has.
//!
//! Neighbouring values go in one request, so that a 32-bit value changes at once. If that fails they
//! go one by one, so that one refused address does not keep the others from being written.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::echo::DOUBT;
use super::miss::is_out_of_time;
use super::span::{Span, Spans};
use super::{Bus, Exchange, Framing, Reply, Request, Scope, Table, ask};
use crate::grant::{Admission, DeviceError, Result};

/// The most registers in a block: within the protocol's limit, and splitting no 64-bit value.
const BLOCK_WORDS: usize = 120;
/// The most coils in a block.
const BLOCK_BITS: usize = 1968;
/// Unanswered requests in a row that end an attempt. One may only mean that the unit ignores a
/// function that it lacks.
const SILENCES: u8 = 2;
const ILLEGAL_FUNCTION: u8 = 1;
/// How long an attempt that ran out of time can be carried on with.
const RESUMABLE: Duration = Duration::from_secs(3);

struct Block {
    table: Table,
    address: u16,
    values: Vec<u16>,
}

/// What an attempt that was cut short leaves for the next.
#[derive(Default)]
pub(super) struct Progress {
    /// The block to start with, so that an address on which the unit falls silent hides no other.
    block: usize,
    /// A function whose silence used up the attempt, leaving no time for the other.
    lacks: Option<Function>,
    /// What a unit has confirmed that is too slow to take all in one attempt, and when.
    confirmed: Option<(Vec<Span>, Instant)>,
    /// Kept for such a unit, whose `delay` would start anew with each connection.
    pub(super) bus: Option<Arc<dyn Bus>>,
}

impl Progress {
    pub(super) fn start_over(&mut self) {
        self.confirmed = None;
    }
}

/// Writes the safe values of `scope` that none of `kept` may write. `cold` says that no provider of
/// this process has used the bus.
pub(super) fn drive(
    bus: &Arc<dyn Bus>,
    scope: &Scope,
    kept: &[&Scope],
    cold: bool,
    progress: &mut Progress,
    deadline: Instant,
) -> Result<()> {
    let Progress { block: start, lacks, confirmed, .. } = std::mem::take(progress);
    let confirmed = confirmed.filter(|(_, when)| when.elapsed() < RESUMABLE);
    let confirmed = confirmed.map(|(spans, _)| spans).unwrap_or_default();
    let blocks = blocks(scope, kept, &confirmed);
    let mut attempt = Attempt {
        bus: &**bus,
        scope,
        deadline,
        singly: lacks == Some(Function::Multiple),
        lacks,
        silences: 0,
        confirmed,
        outcome: Ok(()),
    };
    // A killed scan process may have left a write on the bus, and with no transaction numbers its
    // confirmation would pass for that of the first block. So that block is written again at the end.
    let numbered = scope.target.framing == Framing::Mbap && scope.options.check_transaction;
    let again = cold && !numbered && !blocks.is_empty();
    for step in 0..blocks.len() + usize::from(again) {
        let index = (start + step) % blocks.len();
        let written = attempt.write_block(&blocks[index]);
        if again && step == 0 {
            attempt.confirmed.clear();
        }
        let Err(error) = written else { continue };
        *progress = if attempt.silences == 0 && is_out_of_time(&error) {
            let confirmed = Some((attempt.confirmed, Instant::now()));
            Progress { block: 0, lacks: attempt.lacks, confirmed, bus: Some(bus.clone()) }
        } else if attempt.silences == 0 && error == DeviceError::Timeout {
            // Other dead units had the bus.
            Progress { block: index, lacks, ..Progress::default() }
        } else {
            let lacks = attempt.lacks.filter(|_| lacks.is_none() && attempt.silences == 1);
            let block = if lacks.is_some() { index } else { index + 1 };
            Progress { block, lacks, ..Progress::default() }
        };
        return Err(named(error, scope));
    }
    attempt.outcome.map_err(|error| named(error, scope))
}

/// It names no one address, so that the reason stays the same from one attempt to the next.
fn named(error: DeviceError, Scope { target, unit, .. }: &Scope) -> DeviceError {
    match error {
        DeviceError::Timeout => DeviceError::Device(format!(
            "the write of the safe values to unit {unit} at {target} got no reply within its timeout"
        )),
        _ if may_be_echo(&error) => DeviceError::Device(format!(
            "the write of the safe values to unit {unit} at {target} is not confirmed: {DOUBT}"
        )),
        _ => error,
    }
}

fn may_be_echo(error: &DeviceError) -> bool {
    matches!(error, DeviceError::Device(why) if why.ends_with(DOUBT))
}

fn blocks(scope: &Scope, kept: &[&Scope], confirmed: &[Span]) -> Vec<Block> {
    let kept = kept.iter().filter(|kept| kept.same_unit(scope));
    let spared = kept.flat_map(|kept| kept.write.iter());
    let spared: Spans = spared.chain(confirmed.iter().copied()).collect();
    let mut blocks: Vec<Block> = Vec::new();
    for (guarded, value) in scope.safe_values() {
        let table = guarded.table;
        let room = if table.holds_bits() { BLOCK_BITS } else { BLOCK_WORDS };
        for address in spared.gaps_in(guarded).into_iter().flat_map(|span| span.first..=span.last) {
            let continues = |block: &&mut Block| {
                let next = usize::from(block.address) + block.values.len();
                block.table == table && next == usize::from(address) && block.values.len() < room
            };
            match blocks.last_mut().filter(continues) {
                Some(block) => block.values.push(value),
                None => blocks.push(Block { table, address, values: vec![value] }),
            }
        }
    }
    blocks
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Function {
    /// 5 or 6.
    Single,
    /// 15 or 16.
    Multiple,
}

/// Its methods fail when the attempt must end. Their inner results are those of single requests.
struct Attempt<'a> {
    bus: &'a dyn Bus,
    scope: &'a Scope,
    deadline: Instant,
    /// Whether to pass over the request for a whole block.
    singly: bool,
    /// The function that the unit last seemed to lack, which is tried second.
    lacks: Option<Function>,
    silences: u8,
    confirmed: Vec<Span>,
    /// The first value that could not be written.
    outcome: Result<()>,
}

impl Attempt<'_> {
    fn write_block(&mut self, Block { table, address, values }: &Block) -> Result<()> {
        if values.len() > 1
            && !self.singly
            && self.write(Function::Multiple, *table, *address, values)?.is_ok()
        {
            return Ok(());
        }
        for (address, &value) in (*address..=u16::MAX).zip(values) {
            let [first, second] = match self.lacks {
                Some(Function::Single) => [Function::Multiple, Function::Single],
                _ => [Function::Single, Function::Multiple],
            };
            if let Err(error) = self.write(first, *table, address, &[value])?
                && self.write(second, *table, address, &[value])?.is_err()
                // Even a refusal shows whether the line has an echo.
                && (!may_be_echo(&error) || self.write(first, *table, address, &[value])?.is_err())
                && self.outcome.is_ok()
            {
                self.outcome = Err(error);
            }
        }
        Ok(())
    }

    /// Makes one request, in a turn of its own.
    fn write(
        &mut self,
        function: Function,
        table: Table,
        address: u16,
        values: &[u16],
    ) -> Result<Result<()>> {
        let bits: Vec<bool> = values.iter().map(|&value| value != 0).collect();
        let request = match (table.holds_bits(), function) {
            (true, Function::Single) => Request::WriteCoil(address, bits[0]),
            (true, Function::Multiple) => Request::WriteCoils(address, &bits),
            (false, Function::Single) => Request::WriteRegister(address, values[0]),
            (false, Function::Multiple) => Request::WriteRegisters(address, values),
        };
        // The other function, and then the next attempt, stand in for retries.
        let exchange = self.scope.exchange(request, self.deadline);
        let exchange = Exchange { urgent: true, repeatable: true, retries: 0, ..exchange };
        let mut began = None;
        let reply = ask(self.bus, exchange, || {
            began = Some(Instant::now());
            Ok(Admission::Write)
        })?;
        let Some(began) = began else { return reply.map(|_| Ok(())) };

        let silent = match &reply {
            Ok(reply) => reply.is_from_gateway(),
            Err(error) if may_be_echo(error) => true,
            Err(DeviceError::Device(_)) => began.elapsed() >= exchange.reply_timeout,
            Err(DeviceError::Timeout) => true,
            Err(link_down) => return Err(link_down.clone()),
        };
        if silent || reply == Ok(Reply::Exception(ILLEGAL_FUNCTION)) {
            self.lacks = Some(function);
        }
        let written = reply.and_then(|reply| match reply {
            Reply::Exception(code) => Err(DeviceError::Device(format!(
                "unit {} refused the safe value of {} with exception {code}",
                self.scope.unit,
                Span { table, first: address, last: address },
            ))),
            _ => Ok(()),
        });
        self.silences = if silent { self.silences + 1 } else { 0 };
        if written.is_ok() {
            self.confirmed.extend(Span::new(table, address, values.len()));
        }
        if self.silences == SILENCES {
            return written.map(Ok);
        }
        Ok(written)
    }
}
