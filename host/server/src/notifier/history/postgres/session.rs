//! A connection to PostgreSQL for blocking code, on which nothing takes longer than the timeout.

use std::error::Error;
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio_postgres::Client;

use super::Server;
use crate::notifier::authorities;
use crate::notifier::queue::Failure;

pub(super) struct Session {
    client: Client,
    driver: Driver,
}

/// Dropping it waits for nothing.
struct Driver {
    runtime: Option<Runtime>,
    patience: Duration,
}

impl Session {
    pub(super) fn connect(server: &Server, patience: Duration) -> Result<Self, Failure> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let driver = Driver { runtime: Some(runtime.map_err(|error| down(&error))?), patience };
        let tls = server.tls().map_err(|error| down(&error))?;
        let config = server.config(patience).map_err(|error| down(&error))?;
        let client = driver.run(async {
            let (client, connection) = config.connect(tls).await?;
            tokio::spawn(connection);
            // Otherwise the server would work on at what has been given up here.
            client
                .batch_execute(&format!("SET statement_timeout = {}", patience.as_millis()))
                .await?;
            Ok(client)
        })?;
        Ok(Self { client, driver })
    }

    pub(super) fn run<T>(
        &self,
        work: impl AsyncFnOnce(&Client) -> Result<T, tokio_postgres::Error>,
    ) -> Result<T, Failure> {
        self.driver.run(work(&self.client))
    }
}

impl Driver {
    fn run<T>(
        &self,
        work: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, Failure> {
        let bounded = async { tokio::time::timeout(self.patience, work).await.ok() };
        match self.runtime.as_ref().and_then(|runtime| runtime.block_on(bounded)) {
            Some(outcome) => outcome.map_err(|error| failure(&error)),
            None => Err(Failure::Down("it did not answer within the timeout".into())),
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

fn failure(error: &tokio_postgres::Error) -> Failure {
    const DATA_EXCEPTION: &str = "22";
    match error.as_db_error() {
        Some(said) if said.code().code().starts_with(DATA_EXCEPTION) => {
            Failure::Rejected(said.message().into())
        }
        Some(said) => Failure::Down(said.message().into()),
        None => down(error),
    }
}

fn down(error: &dyn Error) -> Failure {
    let why = error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"));
    let advice = match why.contains("does not support TLS") {
        true => "; turn that on, or add ?sslmode=disable to the URL",
        false => authorities::advice(&why),
    };
    Failure::Down(format!("{why}{advice}"))
}
