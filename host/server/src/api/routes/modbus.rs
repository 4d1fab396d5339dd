//! Requests by hand on the site's Modbus ports.

use axum::extract::Path;
use dinrail_control::ModbusUnit;
use dinrail_control::Role::Admin;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::body::Sent;
use crate::api::pool::Lane::Slow;
use crate::api::route::Route;
use crate::api::session::{Reply, Session};

const ADDRESSES: &str = "/api/v1/modbus-ports/{name}/{unit}/{addresses}";

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get(ADDRESSES, Admin, read)
            .about("Reads addresses of a unit, such as h10-12,c5")
            .gives_list::<Register>(),
        Route::put(ADDRESSES, Admin, write)
            .about("Writes from one address on, in run, where no grant may write")
            .takes::<Registers>(),
        Route::post("/api/v1/modbus-ports/{name}/test", Admin, test)
            .about("Opens the port's connection or serial port"),
    ]
}

#[derive(Serialize, ToSchema)]
struct Register {
    address: String,
    /// 0 or 1 for a bit.
    value: u16,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Registers {
    values: Vec<u16>,
    /// Use function 5 or 6 for each, rather than 15 or 16 for all.
    #[serde(default)]
    single: bool,
}

type Place = Path<(String, u8, String)>;

async fn read(session: Session, Path((port, unit, list)): Place) -> Reply {
    let unit = ModbusUnit { port, unit, timeout: None };
    session.answer(Slow, move |control, caller| control.read_port(caller, &unit, &list)).await
}

async fn write(
    session: Session,
    Path((port, unit, at)): Place,
    Sent(to): Sent<Registers>,
) -> Reply {
    let unit = ModbusUnit { port, unit, timeout: None };
    session
        .perform(Slow, move |control, caller| {
            control.write_port(caller, &unit, &at, &to.values, to.single)
        })
        .await
}

async fn test(session: Session, Path(port): Path<String>) -> Reply {
    session.perform(Slow, move |control, caller| control.test_port(caller, &port)).await
}
