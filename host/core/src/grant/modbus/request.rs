//! The eight Modbus functions that a provider can use, and their answers.

/// One of a unit's four tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    /// `c`: bits that can be written.
    Coils,
    /// `d`: bits that can only be read.
    DiscreteInputs,
    /// `h`: words that can be written.
    HoldingRegisters,
    /// `i`: words that can only be read.
    InputRegisters,
}

impl Table {
    pub(super) fn holds_bits(self) -> bool {
        matches!(self, Self::Coils | Self::DiscreteInputs)
    }
}

/// A request. Each starts with its first address, counted from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request<'a> {
    /// Functions 1 to 4: so many values of a table.
    Read(u16, u16, Table),
    /// Function 5.
    WriteCoil(u16, bool),
    /// Function 6.
    WriteRegister(u16, u16),
    /// Function 15.
    WriteCoils(u16, &'a [bool]),
    /// Function 16.
    WriteRegisters(u16, &'a [u16]),
}

/// A unit's answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reply {
    /// As many bits as were asked for.
    Bits(Vec<bool>),
    /// As many words as were asked for.
    Words(Vec<u16>),
    /// The write was confirmed.
    Written,
    /// The unit refused, with this exception code.
    Exception(u8),
}

impl Reply {
    /// Whether a gateway answered for a unit that did not.
    pub(super) fn is_from_gateway(&self) -> bool {
        matches!(self, Self::Exception(0x0a | 0x0b))
    }
}

impl Request<'_> {
    /// The table, first address and number of values that the request touches.
    pub(super) fn extent(&self) -> (Table, u16, usize) {
        match *self {
            Self::Read(address, count, table) => (table, address, count.into()),
            Self::WriteCoil(address, _) => (Table::Coils, address, 1),
            Self::WriteCoils(address, bits) => (Table::Coils, address, bits.len()),
            Self::WriteRegister(address, _) => (Table::HoldingRegisters, address, 1),
            Self::WriteRegisters(address, words) => (Table::HoldingRegisters, address, words.len()),
        }
    }

    pub(super) fn function(&self) -> u8 {
        match *self {
            Self::Read(_, _, Table::Coils) => 1,
            Self::Read(_, _, Table::DiscreteInputs) => 2,
            Self::Read(_, _, Table::HoldingRegisters) => 3,
            Self::Read(_, _, Table::InputRegisters) => 4,
            Self::WriteCoil(..) => 5,
            Self::WriteRegister(..) => 6,
            Self::WriteCoils(..) => 15,
            Self::WriteRegisters(..) => 16,
        }
    }

    pub(crate) fn is_write(&self) -> bool {
        !matches!(self, Self::Read(..))
    }

    /// The value written `offset` addresses after the first, with 0 or 1 for a coil.
    pub(super) fn value(&self, offset: usize) -> Option<u16> {
        match *self {
            Self::Read(..) => None,
            Self::WriteCoil(_, bit) => Some(bit.into()),
            Self::WriteRegister(_, word) => Some(word),
            Self::WriteCoils(_, bits) => bits.get(offset).map(|&bit| bit.into()),
            Self::WriteRegisters(_, words) => words.get(offset).copied(),
        }
    }

    /// The most values that the protocol allows in a request of this kind.
    pub(crate) fn max_count(&self) -> usize {
        match (self.is_write(), self.extent().0.holds_bits()) {
            (false, true) => 2000,
            (false, false) => 125,
            (true, true) => 1968,
            (true, false) => 123,
        }
    }

    /// Bytes in a proper reply, from its function code to the end of its data.
    pub(super) fn reply_bytes(&self) -> usize {
        match *self {
            Self::Read(_, count, table) if table.holds_bits() => 2 + usize::from(count).div_ceil(8),
            Self::Read(_, count, _) => 2 + 2 * usize::from(count),
            _ => 5,
        }
    }
}
