//! The generated bindings. Plain data is mapped onto the SDK's own types, so nothing is converted
//! on the way; those types must keep the field names and the case order of the WIT.

#![allow(missing_docs, unsafe_code)]

wit_bindgen::generate!({
    world: "io-provider",
    pub_export_macro: true,
    export_macro_name: "export_bindings",
    with: {
        "dinrail:io/types@1.0.0/error": crate::Error,
        "dinrail:io/gpio@1.0.0/bias": crate::gpio::Bias,
        "dinrail:io/gpio@1.0.0/drive": crate::gpio::Drive,
        "dinrail:io/gpio@1.0.0/edges": crate::gpio::Edges,
        "dinrail:io/gpio@1.0.0/input": crate::gpio::Input,
        "dinrail:io/gpio@1.0.0/output": crate::gpio::Output,
        "dinrail:io/gpio@1.0.0/edge": crate::gpio::Edge,
        "dinrail:io/modbus@1.0.0/bit-table": crate::modbus::BitTable,
        "dinrail:io/modbus@1.0.0/word-table": crate::modbus::WordTable,
        "dinrail:io/modbus@1.0.0/failure": crate::modbus::Failure,
        "dinrail:io/http@1.0.0/request": crate::http::Request,
        "dinrail:io/http@1.0.0/response": crate::http::Response,
        "dinrail:io/can@1.0.0/frame": crate::can::Frame,
    },
});

pub(crate) use exports::dinrail::io::provider as wit;
