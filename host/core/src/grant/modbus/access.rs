//! Checks each request against the grant and the gate.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::Mutex;

use super::span::Span;
use super::{Backend, Bus, Exchange, Reply, Request, Scope, Table, UnitStatus, ask, safe};
use crate::grant::sharing::{listed, lock};
use crate::grant::socket::shortly_before;
use crate::grant::{Admission, Call, DeviceError, Effect, Form, Origin, Result, Withheld, Write};

pub(crate) struct Access {
    pub(crate) origin: Origin,
    scope: Scope,
    backend: Arc<dyn Backend>,
    /// Held from a provider's first `open`, so the link outlives its instances. A guardian holds
    /// none, and so keeps no connection from the next scan process.
    bus: Mutex<Option<Arc<dyn Bus>>>,
    progress: Mutex<safe::Progress>,
    /// A provider has departed from the safe values since the last attempt at them began.
    departed: AtomicBool,
}

impl Access {
    pub(crate) fn new(origin: Origin, scope: Scope, backend: Arc<dyn Backend>) -> Self {
        let (bus, progress, departed) = Default::default();
        Self { origin, scope, backend, bus, progress, departed }
    }

    /// Connects to nothing: the first request does.
    pub(super) fn open(self: &Arc<Self>) -> Handle {
        let bus =
            self.bus.lock().get_or_insert_with(|| self.backend.bus(&self.scope.target)).clone();
        Handle { access: self.clone(), bus }
    }

    pub(crate) fn drive_safe(&self, kept: &[&Scope], deadline: Instant) -> Result<()> {
        let mut progress = lock(&self.progress, deadline)?;
        if self.departed.swap(false, Ordering::SeqCst) {
            progress.start_over();
        }
        let held = self.bus.lock().clone().or_else(|| progress.bus.take());
        let cold = held.is_none();
        let bus = held.unwrap_or_else(|| self.backend.bus(&self.scope.target));
        safe::drive(&bus, &self.scope, kept, cold, &mut progress, deadline)
    }

    /// `None` if the bus keeps no count.
    pub(crate) fn status(&self) -> Option<UnitStatus> {
        let Scope { target, unit, .. } = &self.scope;
        let held = self.bus.lock().clone();
        let counters = held?.counters(*unit)?;
        let grant = self.origin.name.clone();
        Some(UnitStatus { grant, bus: target.to_string(), unit: *unit, counters })
    }

    /// The addresses that `request` touches, if the protocol and the grant allow it.
    fn check(&self, call: &Call, request: &Request) -> Result<Span> {
        let (table, address, count) = request.extent();
        let (what, key, granted) = match request.is_write() {
            true => ("write to", "write", &self.scope.write),
            false => ("read of", "read", &self.scope.read),
        };
        let out_of_bounds = || {
            let max = request.max_count();
            DeviceError::Invalid(format!("such a request takes 1 to {max} values, not {count}"))
        };
        if count == 0 {
            return Err(out_of_bounds());
        }
        let span = Span::new(table, address, count).ok_or_else(|| {
            let first = Span { table, first: address, last: address };
            call.refuse(format!(
                "{what} {count} values from {first} runs past address 65535, which no grant can \
                 allow; correct the addresses in the configuration of provider.{}",
                self.origin.provider
            ))
        })?;
        if !granted.contains(span) {
            let missing = granted.gaps_in(span).into_iter().map(|gap| format!("\"{gap}\""));
            let entries = listed(missing);
            return Err(call.deny(&self.origin, format_args!("{what} {span}"), key, entries));
        }
        if count > request.max_count() { Err(out_of_bounds()) } else { Ok(span) }
    }
}

/// A guest's `unit`.
pub struct Handle {
    access: Arc<Access>,
    bus: Arc<dyn Bus>,
}

impl Handle {
    pub(super) fn request(&self, call: &Call, request: Request) -> Result<Reply> {
        let Access { origin, scope, .. } = &*self.access;
        let span = self.access.check(call, &request)?;
        let writes = || scope.writes(&origin.name, span, &request);
        match request.is_write().then(|| call.gate.screen(writes)).flatten() {
            Some(withheld) => self.write_around(call, span, request, &withheld),
            None => self.send(call, span, request),
        }
    }

    fn send(&self, call: &Call, span: Span, request: Request) -> Result<Reply> {
        let Access { origin, scope, departed, .. } = &*self.access;
        let effect = request.is_write().then(|| scope.effect(span, &request));
        let admit = || {
            let Some(effect) = effect else { return Ok(Admission::Write) };
            let admission = call.admit(origin, format_args!("write to {span}"), effect)?;
            departed.fetch_or(effect == Effect::Departs, Ordering::SeqCst);
            Ok(admission)
        };
        // What will not be sent need not wait for the bus.
        if admit()? == Admission::Skip {
            return Ok(Reply::Written);
        }
        let mut exchange = scope.exchange(request, shortly_before(call.deadline));
        exchange.repeatable = exchange.repeatable || scope.is_level(span);
        // What a noisy line or a busy bus costs is not the plugin's choice.
        call.unbilled(|| ask(&*self.bus, exchange, admit))?
    }

    /// Sends the parts of a write between the addresses that are withheld, with the same function.
    fn write_around(
        &self,
        call: &Call,
        span: Span,
        request: Request,
        withheld: &[Option<Withheld>],
    ) -> Result<Reply> {
        let offsets: Vec<usize> = (0..withheld.len()).collect();
        let parts = offsets.split(|&offset| withheld[offset] == Some(Withheld::All));
        for part in parts.filter(|part| !part.is_empty()) {
            let first = span.first + part[0] as u16;
            let span = Span { first, last: first + (part.len() - 1) as u16, ..span };
            let mut words: Vec<u16> = part.iter().filter_map(|&at| request.value(at)).collect();
            for ((word, &offset), address) in words.iter_mut().zip(part).zip(first..=span.last) {
                let Some(Withheld::Bits(kept)) = withheld[offset] else { continue };
                match self.send(call, span, Request::Read(address, 1, span.table))? {
                    Reply::Words(present) if present.len() == 1 => {
                        *word = *word & !kept | present[0] & kept;
                    }
                    refusal => return Ok(refusal),
                }
            }
            let bits: Vec<bool> = words.iter().map(|&word| word != 0).collect();
            let part = match request {
                Request::WriteCoil(..) => Request::WriteCoil(first, bits[0]),
                Request::WriteCoils(..) => Request::WriteCoils(first, &bits),
                Request::WriteRegister(..) => Request::WriteRegister(first, words[0]),
                _ => Request::WriteRegisters(first, &words),
            };
            match self.send(call, span, part)? {
                Reply::Written => {}
                refusal => return Ok(refusal),
            }
        }
        Ok(Reply::Written)
    }
}

impl Scope {
    fn writes(&self, grant: &str, span: Span, request: &Request) -> Vec<Write> {
        let form = if span.table == Table::Coils { Form::Whole } else { Form::Register };
        // Another baud rate leads to the same device.
        let port = self.target.endpoint.serial().map(|serial| serial.device.to_string());
        let bus = port.unwrap_or_else(|| self.target.to_string());
        let write = |(offset, address)| {
            let one = Span { first: address, last: address, ..span };
            let safe = self.safe_values().find(|(guarded, _)| guarded.overlap(one).is_some());
            let safe = safe.map(|(_, value)| value.to_be_bytes());
            let name = format!("{one} of unit {} at {bus}", self.unit);
            let value = request.value(offset)?.to_be_bytes();
            Some(Write::new(grant, (form, name), &value, safe.as_ref().map(|safe| &safe[..])))
        };
        (span.first..=span.last).enumerate().filter_map(write).collect()
    }

    pub(super) fn exchange<'a>(&'a self, request: Request<'a>, deadline: Instant) -> Exchange<'a> {
        Exchange::new((&self.target, self.unit), request, self.options, deadline)
    }
}
