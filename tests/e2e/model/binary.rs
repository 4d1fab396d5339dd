//! `dinrail run`, with Modbus units on loopback ports and real files.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use dinrail_sim::ModbusDevice;
use rustix::process::{Signal, kill_process};
use serde::Serialize;
use serde_json::{Value as Json, from_value, json};

use super::layout::Layout;
use super::plant::{FILES, Plant, UNITS};
use super::site_file;
use super::subject::{Order, Shown, ShownProvider, Subject, carried_out};
use crate::support::{PATIENCE, Rig, Running};

pub struct Binary {
    /// `None` once it has been shut down.
    running: Option<Running>,
    units: Vec<ModbusDevice>,
    plant: Plant,
    rig: Rig,
}

impl Subject for Binary {
    fn start(rig: Rig, plant: &Plant, layout: &Layout) -> Self {
        let units =
            Vec::from_iter((0..UNITS).map(|_| ModbusDevice::listen("127.0.0.1:0").unwrap()));
        units.iter().enumerate().for_each(|(unit, device)| plant.connect_unit(unit, device));
        for name in FILES.into_iter().chain(["trigger"]) {
            rig.set(name, "0");
        }
        let mut binary = Self { running: None, units, plant: plant.clone(), rig };
        binary.running =
            Some(binary.rig.site(&site_file::text(layout, &binary.units(), None)).run());
        binary
    }

    fn rig(&self) -> &Rig {
        &self.rig
    }

    fn units(&self) -> Vec<String> {
        self.units.iter().map(|unit| unit.address().to_string()).collect()
    }

    fn order(&mut self, order: Order) -> Result<(), String> {
        let answer = self.ask(&order)?;
        match order {
            Order::Act { .. } => carried_out(&from_value(answer).unwrap()),
            _ => Ok(()),
        }
    }

    /// A file tells nobody of a write, so a glitch on one is seen only if it lasts until now.
    fn pass(&mut self) {
        std::thread::sleep(Duration::from_millis(5));
        for (slot, name) in FILES.iter().enumerate() {
            self.plant.connect_file(slot)(self.rig.get(name).as_bytes()).unwrap();
        }
    }

    fn shown(&mut self) -> Shown {
        let mut status = self.status();
        status["channels"] = self.ask(&json!({ "request": "channels" })).unwrap();
        from_value(status).unwrap()
    }

    fn providers(&mut self) -> Vec<ShownProvider> {
        from_value(self.status()["providers"].take()).unwrap()
    }

    fn dismiss(&mut self, id: &str) {
        self.rig.dinrail(&["dismiss", id]).exits(0);
    }

    fn lose_scan_process(&mut self) {
        let running = self.running.as_mut().unwrap();
        running.forget_events();
        kill_process(running.scan_process(), Signal::KILL).unwrap();
        running.wait_for_scan_process();
    }

    fn shut_down(&mut self) -> bool {
        let finished = self.running.take().unwrap().terminate();
        self.pass();
        let is_safe = finished.code == Some(0);
        finished.exits((!is_safe).into());
        is_safe
    }
}

impl Binary {
    fn status(&self) -> Json {
        self.ask(&json!({ "request": "status" })).unwrap()
    }

    /// Straight on the control socket, since starting a client would take longer than the step.
    fn ask(&self, request: &impl Serialize) -> Result<Json, String> {
        let mut socket = UnixStream::connect(self.rig.path("state/control.sock")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(format!("{}\n", json!(request)).as_bytes()).unwrap();
        let line = BufReader::new(socket).lines().next().unwrap().unwrap();
        let answer: dinrail_control::Result<Json> = serde_json::from_str(&line).unwrap();
        answer.map_err(|error| error.to_string())
    }
}
