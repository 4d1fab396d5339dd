//! Tries the coils and registers next to its own once triggered.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"modbus":null,"read":["h0","h10-11"],"write":["c4-5","h20","h65535"]}"#),
    write_outputs: |values| probe(values, attempts),
}

fn attempts() -> Result {
    use modbus::{BitTable, WordTable};
    let unit = modbus::Unit::open("device")?;
    let holding = |address, count| unit.read_words(WordTable::HoldingRegisters, address, count);
    attempt("read h10-11", holding(10, 2));
    attempt("read h9-10", holding(9, 2));
    attempt("read h11-12", holding(11, 2));
    attempt("read h11-20", holding(11, 10));
    attempt("read h65535-0", holding(65535, 2));
    attempt("read i10", unit.read_words(WordTable::InputRegisters, 10, 1));
    attempt("read d4", unit.read_bits(BitTable::DiscreteInputs, 4, 1));
    attempt("write c4", unit.write_coil(4, true));
    attempt("write c3", unit.write_coil(3, true));
    attempt("write c5-6", unit.write_coils(5, &[true; 2]));
    attempt("write h10", unit.write_register(10, 9));
    attempt("write h20-21", unit.write_registers(20, &[9; 2]));
    attempt("write h65535-0", unit.write_registers(65535, &[9; 2]));
    Ok(())
}
