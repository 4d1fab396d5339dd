//! Writes a grant's safe values, with whichever functions the unit has.
//!
//! Neighbouring values go in one request, so that a 32-bit value changes at once. If that fails they
//! go one by one, so that one refused address does not keep the others from being written.

use std::time::Instant;

use super::span::{Span, Spans};
use super::{Bus, Exchange, Framing, Reply, Request, Scope, Table};
use crate::grant::{DeviceError, Result};

/// The most registers in a block: within the protocol's limit, and splitting no 64-bit value.
const BLOCK_WORDS: usize = 120;
/// The most coils in a block.
const BLOCK_BITS: usize = 1968;
/// Unanswered requests in a row that end an attempt. One may only mean that the unit ignores a
/// function that it lacks.
const SILENCES: u8 = 2;
const ILLEGAL_FUNCTION: u8 = 1;

struct Block {
    table: Table,
    address: u16,
    values: Vec<u16>,
}

/// What an attempt that was cut short leaves for the next.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    /// The block to start with, so that an address on which the unit falls silent hides no other.
    block: usize,
    /// A function whose silence used up the attempt, leaving no time for the other.
    lacks: Option<Function>,
    pause_until: Option<Instant>,
}

/// Writes the safe values of `scope` that none of `kept` may write. `cold` says that no provider of
/// this process has used the bus.
pub(super) fn drive(
    bus: &dyn Bus,
    scope: &Scope,
    kept: &[&Scope],
    cold: bool,
    progress: &mut Progress,
    deadline: Instant,
) -> Result<()> {
    let blocks = blocks(scope, kept);
    let Progress { block: start, lacks, pause_until } = std::mem::take(progress);
    let singly = lacks == Some(Function::Multiple);
    let mut attempt =
        Attempt { bus, scope, deadline, singly, lacks, pause_until, silences: 0, outcome: Ok(()) };
    // A killed scan process may have left a write on the bus, and with no transaction numbers its
    // echo would pass for that of the first block. So that block is written again at the end.
    let again = cold && scope.target.framing != Framing::Mbap && !blocks.is_empty();
    for index in (0..blocks.len() + usize::from(again)).map(|step| (start + step) % blocks.len()) {
        if let Err(error) = attempt.write_block(&blocks[index]) {
            let lacks = attempt.lacks.filter(|_| lacks.is_none() && attempt.silences == 1);
            let block = if lacks.is_some() { index } else { index + 1 };
            *progress = Progress { block, lacks, pause_until: attempt.pause_until };
            return Err(error);
        }
    }
    attempt.outcome
}

fn blocks(scope: &Scope, kept: &[&Scope]) -> Vec<Block> {
    let kept = kept.iter().filter(|kept| kept.same_unit(scope));
    let spared: Spans = kept.flat_map(|kept| kept.write.iter()).collect();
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
    /// After holding the bus in vain, the other units get it for as long again.
    pause_until: Option<Instant>,
    silences: u8,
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
        let left = |until: Instant| until.saturating_duration_since(Instant::now());
        if let Some(until) = self.pause_until.take() {
            std::thread::sleep(left(until).min(left(self.deadline) / 2));
        }
        if left(self.deadline).is_zero() {
            return Err(DeviceError::Timeout);
        }
        let mut turn = self.bus.turn(self.deadline)?;
        let began = Instant::now();
        let reply = turn
            .exchange(&Exchange { urgent: true, ..self.scope.exchange(request, self.deadline) });
        drop(turn);
        let held = began.elapsed();

        let silent = match &reply {
            Ok(reply) => reply.is_from_gateway(),
            Err(DeviceError::Device(_)) => held >= self.scope.reply_timeout,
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
        self.pause_until = silent.then(|| Instant::now() + held);
        if self.silences == SILENCES {
            return written.map(Ok);
        }
        Ok(written)
    }
}
