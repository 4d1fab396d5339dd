use std::time::Duration;

use proptest::prelude::*;

use super::*;

const SITE: &str = "format = 1
[provider.a]
plugin = \"virtual\"
config = { unit = \"°C\" }
";

fn load(bytes: &[u8]) -> Result<Site, SiteError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Site::load(&file)
}

#[test]
fn every_way_of_saving_reads_the_same() {
    let marked = format!("\u{feff}{}", SITE.replace('\n', "\r\n"));
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    for bytes in [
        marked.clone().into_bytes(),
        SITE.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(SITE, u16::to_le_bytes),
        utf16(SITE, u16::to_be_bytes),
    ] {
        assert_eq!(load(&bytes).unwrap().text, SITE);
    }
}

#[test]
fn a_legacy_code_page_is_named_with_its_line() {
    let latin1: Vec<u8> = SITE.chars().map(|character| character as u8).collect();
    let problem = &load(&latin1).unwrap_err().problems[0];
    assert_eq!((problem.place.line, problem.fix.as_str()), (4, "save the file as UTF-8"));
    assert!(problem.cause.contains("0xb0") && problem.cause.contains("code page"), "{problem}");
}

#[test]
fn an_empty_file_is_no_site() {
    for bytes in [&b""[..], b"\xef\xbb\xbf\r\n"] {
        assert_eq!(load(bytes).unwrap_err().problems[0].cause, "the site file is empty");
    }
}

#[test]
fn only_the_plugin_is_required() {
    let site = Site::parse("[provider.a]\nplugin = \"virtual\"", "site.toml").unwrap();
    let provider = &site.providers[0];
    assert_eq!(site.scan.period, Duration::from_millis(10));
    assert_eq!(provider.period, site.scan.period);
    assert_eq!(provider.limits.memory, 64 << 20);
    assert_eq!(provider.stale_after, Duration::from_millis(1020));
    assert_eq!(provider.on_fault, OnFault::Restart);
}

#[test]
fn relative_paths_start_at_the_file() {
    let site =
        Site::parse("plugin-dirs = [\"./plugins\", \"/opt/p\"]", "/etc/plant/site.toml").unwrap();
    assert_eq!(site.plugin_dirs, [Path::new("/etc/plant/plugins"), Path::new("/opt/p")]);
}

#[test]
fn each_mistake_gets_its_line_cause_and_fix() {
    for (added, line, cause, fix) in [
        ("budgte = \"2ms\"", 5, "provider.a.budgte: unknown key", "did you mean \"budget\"?"),
        ("stale_after = \"2s\"", 5, "unknown key", "did you mean \"stale-after\"?"),
        ("budget = 2", 5, "2 is not a duration", "\"10ms\""),
        ("budget = 2ms", 5, "not valid TOML", "in quotes"),
        ("budget = “2ms”", 5, "not valid TOML", "typographic quotes"),
        ("period = \"1ms\"", 5, "from 10ms", "with its unit"),
        ("memory = \"64\"", 5, "is not a size", "\"64MiB\""),
        ("on-fault = \"restrat\"", 5, "not a choice", "did you mean \"restart\"?"),
        ("safe = { pump = \"off\" }", 5, "provider.a.safe.pump", "\"hold\""),
        ("plugin = \"gpio\"", 5, "duplicate", "keep one"),
        ("[provider.b]", 5, "plugin is missing", "add plugin ="),
        ("[provider.\"b c\"]", 5, "not a valid name", "letters, digits"),
        ("[provider.a.grant]\ngpio = \"x\"", 6, "a grant needs a name", "[provider.a.grant.NAME]"),
        (
            "[provider.a.grant.g]\nmodbsu = \"x\"",
            5,
            "no key that says what it reaches",
            "\"modbus\"",
        ),
        (
            "[provider.a.grant.g]\nhttp = \"http://x\"",
            5,
            "the grant allows no request",
            "add allow",
        ),
        (
            "[[link]]\nfrom = \"aa.x\"\nto = \"a.y\"",
            6,
            "no provider named \"aa\"",
            "did you mean \"a\"?",
        ),
        ("[[link]]\nfrom = \"a.x\"\nto = \"y\"", 7, "not a channel", "skid.pump"),
        (
            "[[link]]\nfrom = \"a.x\"\nto = \"a.y\"\n[[link]]\nfrom = \"a.z\"\nto = \"a.y\"",
            10,
            "the link at line 5",
            "one writer",
        ),
        ("```", 5, "not valid TOML", "remove the ``` lines"),
        ("[scna]", 5, "unknown key", "did you mean \"scan\"?"),
        ("[scan]\nread-deadline = \"11ms\"", 6, "to 10ms", "duration"),
        ("[trust]\nkeys = [\"nonsense\"]", 6, "not a public key", ".pub file"),
    ] {
        let error = Site::parse(&format!("{SITE}{added}"), "site.toml").unwrap_err();
        let [problem] = &error.problems[..] else { panic!("{added}: {error}") };
        assert_eq!(problem.place.line, line, "{problem}");
        assert!(problem.cause.contains(cause) && problem.fix.contains(fix), "{added}: {problem}");
    }
}

#[test]
fn a_newer_format_is_named_before_its_unknown_keys() {
    let error = Site::parse("novelty = 1\nformat = 2", "site.toml").unwrap_err();
    assert_eq!(
        error.to_string(),
        "site.toml:2: format: this file has format 2, and this dinrail reads up to 1\n  fix: upgrade dinrail"
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_file_reads_or_names_a_line_within_it(at in 0..SITE.len(), damage: Vec<u8>) {
        let mut bytes = SITE.as_bytes().to_vec();
        bytes.splice(at..at, damage);
        let lines = 1 + bytes.iter().filter(|byte| b"\r\n".contains(byte)).count();
        if let Err(error) = load(&bytes) {
            prop_assert!((1..=lines).contains(&error.problems[0].place.line), "{error}");
        }
    }
}
