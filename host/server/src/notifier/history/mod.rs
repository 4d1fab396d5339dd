//! `history = true`, a file or a URL: keeps items' states in SQLite or PostgreSQL, to be asked for.

mod csv;
mod fill;
#[cfg(feature = "postgres")]
mod postgres;
mod query;
mod recorder;
mod search;
mod sqlite;
mod store;
mod time;

use std::path::{Path, PathBuf};
use std::time::Duration;

use dinrail_host::Plan;
use dinrail_host::plugin::search_folders;
use dinrail_host::site::reader::{Field, Section};
use dinrail_host::site::{Place, Problem};
pub(crate) use query::History;
pub use query::{Point, Query, Series};
use recorder::Recorder;
use store::Database;
pub use time::{Fill, Moment};

pub use self::csv::to_csv;
use super::queue::Queue;
use super::{Common, Context, Kind, Subject, Target};
use crate::Files;

pub(super) const KIND: Kind = Kind {
    keys: &["keep", "password", "ca", "max-queue", "flush"],
    subjects: &[Subject::State],
    parse,
};

const DAY: Duration = Duration::from_secs(24 * 3600);

struct Settings {
    database: Database,
    /// `None` for ever.
    keep: Option<Duration>,
    queue: Queue,
    place: Place,
}

fn parse(table: &Section, common: &Common, files: &mut Files) -> Result<Box<dyn Target>, Problem> {
    let field = table.require("history", "true")?;
    let database = match (field.boolean(), field.text()) {
        (Ok(true), _) => Database::Own(format!("history/{}.db", common.name).into()),
        (_, Ok(text)) if text.contains("://") || text.contains("password=") => {
            server(&field, table, files)?
        }
        (_, Ok(_)) => {
            let file = field.path()?;
            files.will_write_in(folder_of(&file));
            Database::File(file)
        }
        _ => {
            let fix = "write true, the path of a file, or postgres://USER@HOST/DATABASE";
            return Err(field.problem("this is not a place for the history", fix));
        }
    };
    if let Some(field) = table.get("password").or(table.get("ca"))
        && matches!(database, Database::Own(_) | Database::File(_))
    {
        return Err(field.problem("this key is for PostgreSQL", "remove it"));
    }
    let keep = table.optional("keep", |field| match field.text() {
        Ok("forever") => Ok(None),
        _ => field.duration(Duration::from_secs(1)..=36_525 * DAY).map(Some),
    })?;
    let (keep, queue) = (keep.unwrap_or(Some(DAY)), Queue::parse(table)?);
    Ok(Box::new(Settings { database, keep, queue, place: field.place() }))
}

#[cfg(feature = "postgres")]
fn server(field: &Field, table: &Section, files: &mut Files) -> Result<Database, Problem> {
    Ok(Database::Postgres(postgres::Server::parse(field, table, files)?.into()))
}

#[cfg(not(feature = "postgres"))]
fn server(field: &Field, _: &Section, _: &mut Files) -> Result<Database, Problem> {
    let fix = "write true for SQLite, or use a build with the postgres feature";
    Err(field.problem("this dinrail was built without PostgreSQL", fix))
}

fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}

impl Target for Settings {
    fn describe(&self) -> String {
        self.database.to_string()
    }

    fn is_same(&self, other: &dyn Target) -> bool {
        let other = (other as &dyn std::any::Any).downcast_ref::<Self>();
        other.is_some_and(|other| {
            (&self.database, self.keep, self.queue) == (&other.database, other.keep, other.queue)
        })
    }

    /// The scan process may write all over the file's folder, so nothing that it obeys may be there.
    fn check(&self, plan: &Plan, _: &dinrail_control::Settings) -> Result<(), Problem> {
        let Database::File(file) = &self.database else { return Ok(()) };
        let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| PathBuf::from(path));
        let (folder, site) = (real(folder_of(file)), plan.site());
        let site_folder = Path::new(".").join(folder_of(&site.path));
        let plugin_folders = search_folders(&site.plugin_dirs);
        let mut guarded = [&site.path, &site_folder].into_iter().chain(&plugin_folders);
        match guarded.find(|path| real(path).starts_with(&folder)) {
            Some(path) => Err(self.place.problem(
                format!(
                    "a history in {} would let the host change {}",
                    folder.display(),
                    path.display()
                ),
                "give the history a folder of its own, or write history = true",
            )),
            None => Ok(()),
        }
    }

    fn start(&self, context: &Context) -> Result<Box<dyn Send>, String> {
        let recording =
            self.queue.start(context, Recorder::new(&self.database, self.keep, context))?;
        Ok(Box::new((context.services.history.offer(self.database.clone(), context), recording)))
    }

    fn test(&self, context: &Context) -> Result<(), String> {
        self.database.store(context).probe().map_err(|why| why.to_string())
    }
}
