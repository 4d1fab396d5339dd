//! The history in PostgreSQL, where many hosts can share the tables.

mod server;
mod session;

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub(super) use server::Server;
use session::Session;
use tokio_postgres::Client;

use super::store::{PRUNING_STEP, Row, Store};
use crate::notifier::Context;
use crate::notifier::queue::Failure;
use crate::notifier::sqlite::too_new;

const VERSION: i32 = 1;

/// One transaction, under a lock for hosts that start together. With the tables there, it needs no
/// right to make any.
const PREPARE: &str = "
    DO $$ BEGIN
        IF to_regclass('dinrail_format') IS NULL THEN
            PERFORM pg_advisory_xact_lock(hashtext('dinrail_format'));
            CREATE TABLE IF NOT EXISTS dinrail_items (
                id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
                space text NOT NULL, host text NOT NULL, name text NOT NULL,
                UNIQUE (space, host, name)
            );
            CREATE TABLE IF NOT EXISTS dinrail_states (
                item integer NOT NULL, time timestamptz NOT NULL, status integer NOT NULL,
                quality text NOT NULL, value double precision, text text, PRIMARY KEY (item, time)
            );
            CREATE TABLE IF NOT EXISTS dinrail_format AS SELECT 1 AS version;
        END IF;
    END $$";

/// Without `EXCEPT`, each conflict would use up an id.
const NAME: &str = "
    INSERT INTO dinrail_items (space, host, name)
    SELECT $1::text, $2::text, unnest($3::text[])
    EXCEPT SELECT space, host, name FROM dinrail_items WHERE space = $1 AND host = $2
    ON CONFLICT DO NOTHING";

const INSERT: &str = "
    INSERT INTO dinrail_states (item, time, status, quality, value, text)
    SELECT id, time, status, quality, value, text
    FROM unnest($3::text[], $4::timestamptz[], $5::integer[], $6::text[], $7::float8[], $8::text[])
        AS new (name, time, status, quality, value, text)
    JOIN dinrail_items USING (name) WHERE space = $1 AND host = $2
    ON CONFLICT DO NOTHING";

const NEWEST: &str = "
    SELECT time, status, quality, value, text FROM dinrail_states
    WHERE item = (SELECT id FROM dinrail_items WHERE space = $1 AND host = $2 AND name = $3)
        AND time > $4 AND time <= $5
    ORDER BY time DESC LIMIT $6";

const PRUNE: &str = "
    DELETE FROM dinrail_states WHERE (item, time) IN (
        SELECT old.item, old.time FROM dinrail_items, LATERAL (
            SELECT item, time FROM dinrail_states
            WHERE item = id AND time <= $3 ORDER BY time DESC OFFSET 1
        ) AS old
        WHERE space = $1 AND host = $2 LIMIT $4
    )";

pub(super) struct Postgres {
    server: Arc<Server>,
    /// The space and the host whose rows these are.
    owner: [String; 2],
    patience: Duration,
    session: Option<Session>,
}

impl Postgres {
    pub(super) fn new(server: &Arc<Server>, context: &Context) -> Self {
        let owner = [context.space.clone().unwrap_or_default(), context.host.clone()];
        Self { server: server.clone(), owner, patience: context.timeout, session: None }
    }

    fn connect(&self) -> Result<Session, Failure> {
        let session = Session::connect(&self.server, self.patience)?;
        let version = session.run(async |client| {
            client.batch_execute(PREPARE).await?;
            client.query_one("SELECT max(version) FROM dinrail_format", &[]).await?.try_get(0)
        })?;
        match version {
            ..=VERSION => Ok(session),
            newer => Err(Failure::Down(too_new(newer, VERSION))),
        }
    }

    fn with<T>(
        &mut self,
        work: impl AsyncFnOnce(&Client, &[String; 2]) -> Result<T, tokio_postgres::Error>,
    ) -> Result<T, Failure> {
        let session = self.session.take().map_or_else(|| self.connect(), Ok)?;
        let done = session.run(async |client| work(client, &self.owner).await)?;
        self.session = Some(session);
        Ok(done)
    }
}

impl Store for Postgres {
    fn insert(&mut self, states: &[(&str, Row)]) -> Result<(), Failure> {
        let rows = || states.iter().map(|(_, row)| row);
        let names: Vec<_> = states.iter().map(|(item, _)| *item).collect();
        let times: Vec<_> = rows().map(|row| timestamp(row.time)).collect();
        let statuses: Vec<_> = rows().map(|row| row.status).collect();
        let qualities: Vec<_> = rows().map(|row| &row.quality).collect();
        let values: Vec<_> = rows().map(|row| row.value).collect();
        // This is the one character that PostgreSQL cannot store.
        let texts: Vec<_> =
            rows().map(|row| Some(row.text.as_ref()?.replace('\0', "\u{fffd}"))).collect();
        self.with(async |client, [space, host]| {
            client.execute(NAME, &[space, host, &names]).await?;
            client
                .execute(
                    INSERT,
                    &[space, host, &names, &times, &statuses, &qualities, &values, &texts],
                )
                .await
                .map(drop)
        })
    }

    fn newest(
        &mut self,
        item: &str,
        after: i64,
        until: i64,
        limit: u32,
    ) -> Result<Vec<Row>, Failure> {
        let (after, until, limit) = (timestamp(after), timestamp(until), i64::from(limit));
        let row = |row: &tokio_postgres::Row| {
            let time = row.try_get::<_, SystemTime>(0)?.duration_since(UNIX_EPOCH);
            Ok(Row {
                time: time.unwrap_or_default().as_micros() as i64,
                status: row.try_get(1)?,
                quality: row.try_get(2)?,
                value: row.try_get(3)?,
                text: row.try_get(4)?,
            })
        };
        self.with(async |client, [space, host]| {
            let rows = client.query(NEWEST, &[space, host, &item, &after, &until, &limit]).await?;
            rows.iter().map(row).collect()
        })
    }

    fn prune(&mut self, time: i64) -> Result<u64, Failure> {
        let (time, limit) = (timestamp(time), i64::from(PRUNING_STEP));
        self.with(async |client, [space, host]| {
            client.execute(PRUNE, &[space, host, &time, &limit]).await
        })
    }

    /// The server checks the right to insert, even for no rows.
    fn probe(&mut self) -> Result<(), Failure> {
        self.insert(&[])
    }
}

fn timestamp(time: i64) -> SystemTime {
    let distance = Duration::from_micros(time.unsigned_abs());
    if time < 0 { UNIX_EPOCH - distance } else { UNIX_EPOCH + distance }
}
