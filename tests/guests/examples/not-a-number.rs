//! Has an analog input `level`, which is NaN while triggered and 1 otherwise.

use misbehave::*;

guest! {
    initialize: || {
        let (name, label, unit) = ("level".into(), "Level".into(), "m".into());
        let level = AnalogChannel { name, label, unit, min: None, max: None };
        Ok(Layout { analog_inputs: vec![level], ..honest::layout() })
    },
    read_inputs: || {
        let level = if triggered() { f64::NAN } else { 1.0 };
        Ok(Inputs { analog: vec![level], ..honest::read_inputs()? })
    },
}
