use proptest::prelude::*;

use crate::grant::fixtures::*;
use crate::grant::http::route::Route;
use crate::grant::http::{Node, Scope};
use crate::grant::{self, Rules};

const TABLE: &str = r#"http = 'https://Plc.test:443/'
allow = ['GET /slot/*/state', 'POST /out']
ca = 'ca.pem'
auth = { type = 'basic', user = 'token', file = 'secret' }
headers = ['X-Trace']
safe = [{ request = 'POST /out', body = 'off', content-type = 'text/x-command' }]
always-allow = ['POST /query']"#;

fn on(origin: &str, keys: &str) -> Scope {
    scope(&format!("http = '{origin}'\n{keys}")).unwrap()
}

#[test]
fn a_wrong_table_names_the_fix() {
    assert_refused::<Scope>(&[
        ("http = 'plc.test'", "an origin"),
        ("http = 'http://a/api'", "put the path in allow"),
        ("http = 'http://a'", "add allow"),
        ("http = 'http://a'\nca = 'x'", "use https://"),
        ("http = 'http://a'\nallow = '/x'", "a method and a path"),
        ("http = 'http://a'\nallow = 'get /x'", "in capitals"),
        ("http = 'http://a'\nallow = 'TRACE /x'", "not one of the methods"),
        ("http = 'http://a'\nallow = 'GET /x*'", "one whole segment"),
        ("http = 'http://a'\nsafe = 'GET /*'", "one entry for each path"),
        ("http = 'http://a'\nsafe = { request = 'GET /', body = 'x' }", "has no body"),
        ("http = 'http://a'\nheaders = 'Host'", "only the host sets host"),
        ("http = 'http://a'\nauth = { type = 'basic', variable = 'A' }", "add user"),
    ]);
}

#[test]
fn a_secret_put_in_the_site_file_is_refused_and_not_repeated() {
    for table in [
        "http = 'http://me:hunter2@a'",
        "http = 'http://a'\nauth = 'hunter2'",
        "http = 'http://a'\nauth = { type = 'bearer', token = 'hunter2' }",
        "http = 'http://a'\nauth = { type = 'basic', user = 'me:hunter2', variable = 'A' }",
    ] {
        let problem = scope::<Scope>(table).unwrap_err();
        assert!(!format!("{} {}", problem.cause, problem.fix).contains("hunter2"), "{problem}");
    }
}

#[test]
fn a_scope_is_its_rules_and_its_two_files() {
    let ours: Scope = scope(TABLE).unwrap();
    assert_eq!(reread(&ours), ours);
    assert_eq!(ours.server().to_string(), "https://plc.test");
    let covers = |path: &str| ours.covers(&grant::Node::Http(Node { path: path.into() }));
    assert!(covers("/site/ca.pem") && covers("/site/secret") && !covers("/site/site.toml"));
    let narrower: Scope = scope(&TABLE.replace("*/state", "3/state?a")).unwrap();
    assert!(ours.includes(&narrower) && !narrower.includes(&ours));
    assert!(ours.unguarded().is_none() && on("http://a", "allow = 'GET /'").unguarded().is_some());
}

#[test]
fn a_path_of_a_device_has_one_writer() {
    let slot = |n| on("http://a", &format!("allow = ['GET /', 'POST /{n}/out']"));
    assert_eq!(slot("3").shared_output(&slot("4")), None);
    assert_eq!(slot("3").shared_output(&slot("*")).unwrap(), "POST /3/out at http://a");
    assert!(slot("3").shared_output(&on("https://a", "allow = 'PUT /3/out'")).is_some());
    assert_eq!(slot("3").shared_output(&on("http://a:81", "allow = 'POST /3/out'")), None);
    let by_get = on("http://a", "allow = 'GET /set'\nsafe = 'GET /set?a=0'");
    assert!(on("http://a", "allow = 'GET /set'").shared_output(&by_get).is_some());
}

#[test]
fn a_path_has_one_spelling() {
    for (given, normal) in [
        ("/", "/"),
        ("/a/?", "/a/"),
        ("/a/./b/../c?x=/../%2f", "/a/c?x=/../%2f"),
        ("/a/b/%2e%2E", "/a/"),
        ("/%61%c3%a9", "/a%C3%A9"),
    ] {
        assert_eq!(Route::new("GET", given).unwrap().target(), normal);
    }
    let odd = "a //a /a//b /.. /a%2fb /a%5Cb /%252e /%00 /% /%+1 /a;b /a#b /a\\b /é /a?b#c /a?\r";
    for given in odd.split(' ').chain(["", "/a b", "/a?b c", "http://b/"]) {
        assert!(Route::new("GET", given).is_err(), "{given}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn whatever_a_wildcard_passes_stays_in_its_segment(
        middle in r"(\.|\.\.|/|%2e|%2f|%25|%20|\*|;|\?|a|slot|state){0,4}",
    ) {
        let ours: Scope = scope(TABLE).unwrap();
        let route = Route::new("GET", &format!("/slot/{middle}/state"));
        if let Some(route) = route.ok().filter(|route| ours.allows(route)) {
            let target = route.with_any_query().target();
            let word = target.strip_prefix("/slot/").unwrap().strip_suffix("/state").unwrap();
            prop_assert!(word.contains(char::is_alphabetic) && !word.contains(['/', '%', ';']));
            prop_assert_eq!(Route::new("GET", &route.target()), Ok(route));
        }
    }
}
