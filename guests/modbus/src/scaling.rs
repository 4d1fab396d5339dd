//! Between raw numbers and values in a point's unit.

/// The value is `(raw - origin) * times / per + offset`. Dividing last keeps the ends of two ranges,
/// and tenths by a scale factor, free of rounding errors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scaling {
    origin: f64,
    times: f64,
    per: f64,
    offset: f64,
}

impl Scaling {
    /// The value is `raw * scale + offset`.
    pub fn linear(scale: f64, offset: f64) -> Self {
        Self { origin: 0.0, times: scale, per: 1.0, offset }
    }

    /// The two raw numbers stand for the two values.
    pub fn between(raw: [f64; 2], values: [f64; 2]) -> Self {
        Self {
            origin: raw[0],
            times: values[1] - values[0],
            per: raw[1] - raw[0],
            offset: values[0],
        }
    }

    /// Multiplied by the power of ten in a scale-factor register. SunSpec allows -10 to 10.
    pub fn with_factor(self, register: u16) -> Result<Self, &'static str> {
        let exponent = register.cast_signed();
        if !(-10..=10).contains(&exponent) {
            return Err("the scale factor is not from -10 to 10");
        }
        let power = 10_u64.pow(exponent.unsigned_abs().into()) as f64;
        Ok(match exponent {
            ..0 => Self { per: self.per * power, ..self },
            _ => Self { times: self.times * power, ..self },
        })
    }

    /// The value of a raw number.
    pub fn value(&self, raw: f64) -> f64 {
        (raw - self.origin) * self.times / self.per + self.offset
    }

    /// What one raw count is worth.
    pub fn step(&self) -> f64 {
        self.times / self.per
    }

    /// The raw number for a value. It is never -0, whose registers are not all clear.
    pub fn raw(&self, value: f64) -> f64 {
        (value - self.offset) * self.per / self.times + self.origin
    }
}
