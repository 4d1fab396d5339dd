//! The `iono-pi` provider. It has the same channels by either way into the board.

mod analog;
mod config;
mod direct;
mod module;
#[cfg(test)]
mod tests;

use config::{Config, Via};
use dinrail_board_kit::module::Board;
use dinrail_sdk::{Inputs, Layout, Outputs, Problems, Provider, Request, Result};
use direct::Direct;

/// The provider.
pub struct IonoPi(Route);

enum Route {
    Direct(Direct),
    Module(Board),
}

impl Provider for IonoPi {
    const ID: &str = "iono-pi";
    const NAME: &str = "Iono Pi";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        match config.via {
            Via::Direct => {
                direct::request(config).into_iter().chain(analog::request(config)).collect()
            }
            Via::Module => {
                Vec::from_iter(module::plan(config).grant().request("/sys/class/ionopi"))
            }
        }
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        Ok(Self(match config.via {
            Via::Direct => Route::Direct(Direct::open(&config, layout)?),
            Via::Module => {
                Route::Module(Board::open(module::plan(&config), config.refresh.0, layout)?)
            }
        }))
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        match &mut self.0 {
            Route::Direct(board) => board.read(inputs),
            Route::Module(board) => board.read(inputs),
        }
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        match &mut self.0 {
            Route::Direct(board) => board.write(outputs),
            Route::Module(board) => board.write(outputs),
        }
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        match &mut self.0 {
            Route::Direct(board) => board.make_safe(outputs),
            Route::Module(board) => board.make_safe(outputs),
        }
    }

    fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        match &mut self.0 {
            Route::Direct(board) => board.self_test(inputs),
            Route::Module(board) => board.self_test(inputs),
        }
    }
}

dinrail_sdk::export!(IonoPi);
