//! Modbus ports, which are `[modbus-port]` tables, and the Modbus server's data.

use dinrail_control::eva::loose;
use dinrail_control::{Error, ModbusUnit, Register};
use dinrail_host::grant::modbus::{Port, Span};
use dinrail_host::site::suggest;
use serde_json::{Value as Json, json};

use crate::api::uc::call::{Call, missing};
use crate::api::uc::outcome::{Outcome, Refusal, data, done};

super::methods! {
    create_modbus_port("i p l t r d save") Master Slow,
    destroy_modbus_port("i") Master Slow,
    get_modbus_port("i") Master Quick,
    list_modbus_ports("i") Master Quick,
    test_modbus_port("i") Master Slow,
    read_modbus_port("p s i t") Master Slow,
    write_modbus_port("p s i v z t") Master Slow,
    get_modbus_slave_data("i") Master Quick,
}

pub(super) fn port_named(call: &Call, name: &str) -> Result<Port, Error> {
    let ports = &call.control().host().site().modbus_ports;
    ports.iter().find(|port| port.name == name).cloned().ok_or_else(|| {
        let fix = suggest(name, ports.iter().map(|port| port.name.as_str()));
        Error::NotFound(format!("there is no Modbus port named {name:?}; {fix}"))
    })
}

fn show(port: &Port) -> Json {
    json!({
        "id": port.name,
        "params": port.target.to_string(),
        "lock": true,
        "timeout": port.reply_timeout.as_secs_f64(),
        "retries": port.retries,
        "delay": port.delay.as_secs_f64(),
    })
}

fn create_modbus_port(call: &Call) -> Outcome {
    // Requests always take turns, whatever `l` says.
    let (address, _) = (call.need("p")?, call.flag("l")?);
    if address.starts_with("binary:") {
        return Err(Refusal::not_implemented("binary framing is not Modbus; use rtu or ascii"));
    }
    let table = json!({
        "modbus": address,
        "reply-timeout": call.duration("t")?,
        "retries": call.whole::<u8>("r")?,
        "delay": call.duration("d")?.unwrap_or("20ms".into()),
    });
    call.control().set(&call.caller, &["modbus-port", &call.need("i")?], &table)?;
    done()
}

fn destroy_modbus_port(call: &Call) -> Outcome {
    let port = port_named(call, &call.need("i")?)?;
    call.control().set(&call.caller, &["modbus-port", &port.name], &Json::Null)?;
    done()
}

fn get_modbus_port(call: &Call) -> Outcome {
    data(show(&port_named(call, &call.need("i")?)?))
}

fn list_modbus_ports(call: &Call) -> Outcome {
    let (only, mut ports) = (call.text("i")?, call.control().host().site().modbus_ports.clone());
    ports.retain(|port| only.as_ref().is_none_or(|only| *only == port.name));
    ports.sort_by(|one, other| one.name.cmp(&other.name));
    data(Json::from_iter(ports.iter().map(show)))
}

fn test_modbus_port(call: &Call) -> Outcome {
    call.control().test_port(&call.caller, &call.need("i")?)?;
    done()
}

fn unit(call: &Call) -> Outcome<ModbusUnit> {
    let unit = call.whole("s")?.ok_or_else(|| missing("s"))?;
    Ok(ModbusUnit { port: call.need("p")?, unit, timeout: call.seconds("t")? })
}

fn registers(registers: Vec<Register>) -> Outcome {
    data(Json::from_iter(
        registers.iter().map(|it| json!({ "addr": it.address, "value": it.value })),
    ))
}

fn read_modbus_port(call: &Call) -> Outcome {
    registers(call.control().read_port(&call.caller, &unit(call)?, &call.texts("i")?.join(","))?)
}

fn write_modbus_port(call: &Call) -> Outcome {
    let word = |value: &Json| {
        let negative = || loose::whole::<i16>(value).map(i16::cast_unsigned);
        loose::whole(value).or_else(negative).or_else(|| loose::flag(value).map(u16::from))
    };
    let words = |values: &Json| loose::list(values).iter().map(word).collect::<Option<Vec<_>>>();
    let values =
        call.read("v", "numbers from -32768 to 65535", words)?.ok_or_else(|| missing("v"))?;
    call.control().write_port(
        &call.caller,
        &unit(call)?,
        &call.need("i")?,
        &values,
        call.flag("z")?,
    )?;
    done()
}

fn get_modbus_slave_data(call: &Call) -> Outcome {
    registers(Register::gather(&call.texts("i")?.join(","), |span| served(call, span))?)
}

#[cfg(feature = "modbus-server")]
fn served(call: &Call, span: Span) -> Result<Vec<u16>, Error> {
    call.api.services.modbus.read(span.table, span.first, span.last - span.first + 1)
}

#[cfg(not(feature = "modbus-server"))]
fn served(_: &Call, _: Span) -> Result<Vec<u16>, Error> {
    Err(Error::Unsupported("this dinrail was built without the modbus-server feature".into()))
}
