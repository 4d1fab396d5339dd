//! The provider's own work, the same for every contender: 16 digital and 8 analog channels each
//! way, and one 16-bit word to or from the device.

/// The channels of one direction. As bytes, it is what crosses to Extism or a child process.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(C)]
pub struct Image {
    pub digital: [bool; 16],
    pub analog: [f64; 8],
}

impl Image {
    pub const BYTES: usize = 80;

    pub fn of_word(word: u64) -> Self {
        Self {
            digital: std::array::from_fn(|bit| word >> bit & 1 == 1),
            analog: std::array::from_fn(|channel| (word >> channel) as f64 * 0.25),
        }
    }

    /// The analog values count too, so that no contender can skip them.
    pub fn word(&self) -> u64 {
        let word = self.digital.iter().rev().fold(0, |word, &on| word << 1 | u64::from(on));
        if self.analog.iter().all(|value| *value >= 0.0) { word } else { 0 }
    }

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..16].copy_from_slice(&self.digital.map(u8::from));
        bytes[16..].copy_from_slice(self.analog.map(f64::to_le_bytes).as_flattened());
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        let (analog, _) = bytes[16..].as_chunks();
        Self {
            digital: std::array::from_fn(|bit| bytes[bit] != 0),
            analog: std::array::from_fn(|channel| f64::from_le_bytes(analog[channel])),
        }
    }
}
