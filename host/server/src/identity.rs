//! What other systems call this host.

use dinrail_host::site::Problem;
use dinrail_host::site::reader::Section;

/// The site file's `name`, or else the machine's. It is safe in a topic, a label and a path.
pub(crate) fn host_name(root: &Section) -> Result<String, Problem> {
    let Some(field) = root.get("name") else {
        let machine = rustix::system::uname().nodename().to_string_lossy().into_owned();
        let name: String = machine.chars().filter(|letter| is_plain(*letter)).collect();
        return Ok(if is_host_name(&name) { name } else { "dinrail".into() });
    };
    let name = field.text()?;
    is_host_name(name).then(|| name.into()).ok_or_else(|| {
        field.problem("this is not a valid name", "use 1 to 64 letters, digits, -, _ and .")
    })
}

pub(crate) fn is_host_name(name: &str) -> bool {
    (1..=64).contains(&name.len()) && name.chars().all(is_plain)
}

fn is_plain(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || "-_.".contains(letter)
}
