use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::request;
use crate::grant::fixtures::*;
use crate::grant::http::{Access, Backend, Client, Request, Response, Server};
use crate::grant::{Call, DeviceError, Position, Result};

/// Answers `/404` with that. Anything under `/slow` uses up its time: in vain, if it is `/slow/never`.
#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Vec<String>>>);

impl Backend for Recorder {
    fn client(&self, _: &Server) -> Box<dyn Client> {
        Box::new(self.clone())
    }
}

impl Client for Recorder {
    fn exchange(&self, request: &Request, deadline: Instant) -> Result<Response> {
        let Request { method, path_and_query: path, body, .. } = request;
        let left = deadline.checked_duration_since(Instant::now()).ok_or(DeviceError::Timeout)?;
        let line = format!("{method} {path} {}", String::from_utf8_lossy(body));
        self.0.lock().push(line.trim_end().into());
        if path.starts_with("/slow") {
            std::thread::sleep(left + Duration::from_millis(1));
        }
        let status = if path == "/404" { 404 } else { 200 };
        let response = Response { status, headers: Vec::new(), body: Vec::new() };
        if path == "/slow/never" { Err(DeviceError::Timeout) } else { Ok(response) }
    }
}

fn granted(keys: &str) -> (Recorder, Access) {
    let (device, scope) = (Recorder::default(), scope(&format!("http = 'http://a'\n{keys}")));
    (device.clone(), Access::new(origin("p"), scope.unwrap(), Arc::new(device)))
}

#[track_caller]
fn assert_in_stop(keys: &str, passes: &[&str], departs: &[&str]) {
    let (_, access) = granted(keys);
    let send = |position, text: &str| access.send(&Call::for_test(position), request(text));
    for text in passes {
        assert!(send(Position::Closed, text).is_ok(), "{text}");
        denial(send(Position::Revoked, text));
    }
    for text in departs {
        assert!(denial(send(Position::Closed, text)).contains("departs"), "{text}");
        assert!(send(Position::Open, text).is_ok(), "{text}");
    }
}

#[test]
fn outside_run_only_safe_requests_reads_and_listed_ones_pass() {
    assert_in_stop(
        "allow = ['GET /*', 'HEAD /*']\nsafe = 'GET /set?a=0'\nalways-allow = 'GET /watch'",
        &["GET /set?a=0", "GET /state", "GET /watch?port=1"],
        &["GET /set?a=1", "GET /set?a=0&a=1", "GET /set", "HEAD /set?a=0", "GET /flip?a"],
    );
    assert_in_stop(
        "allow = ['GET /*', 'POST /*']\nsafe = { request = 'POST /out', body = 'off' }
        always-allow = { request = 'POST /rpc', body = 'read' }",
        &["POST /out off", "GET /out", "POST /rpc read"],
        &["POST /out on", "POST /out", "POST /out?on off", "POST /pwm off", "POST /rpc write"],
    );
    assert_in_stop("allow = 'GET /*'\nsafe = 'GET /off'", &["GET /off"], &["GET /on"]);
    assert_in_stop("allow = 'POST /*'\nsafe = 'hold'", &["POST /out on"], &[]);
}

#[test]
fn json_that_passes_as_safe_goes_out_as_the_site_file_has_it() {
    let (device, access) =
        granted("allow = 'PUT /o'\nsafe = { request = 'PUT /o', body = { pin = 1, on = false } }");
    let ambiguous = r#"PUT /o {"on": true, "on": false, "pin": 1}"#;
    for position in [Position::Standby, Position::Closed] {
        access.send(&Call::for_test(position), request(ambiguous)).unwrap();
    }
    assert_eq!(*device.0.lock(), [r#"PUT /o {"pin":1,"on":false}"#]);
}

#[test]
fn every_safe_request_is_tried_and_a_refusal_is_a_failure() {
    let (device, access) = granted("allow = 'GET /*'\nsafe = ['GET /404', 'GET /off']");
    let failure = access.drive_safe(&[], soon()).unwrap_err();
    assert!(failure.describe().contains("GET /404 got the status 404"));
    assert_eq!(device.0.lock().split_off(0), ["GET /404", "GET /off"]);

    let kept = scope("http = 'http://a'\nallow = 'GET /404'").unwrap();
    access.drive_safe(&[&kept], soon()).unwrap();
    assert_eq!(*device.0.lock(), ["GET /off"]);
}

#[test]
fn a_slow_device_gets_all_its_safe_requests_over_several_attempts() {
    let attempt =
        |access: &Access| access.drive_safe(&[], Instant::now() + Duration::from_millis(500));
    let (device, access) = granted("allow = 'GET /*'\nsafe = ['GET /slow', 'GET /off']");
    assert_eq!([attempt(&access), attempt(&access)], [Err(DeviceError::Timeout), Ok(())]);
    assert_eq!(device.0.lock().split_off(0), ["GET /slow", "GET /off"]);

    // A write in between undoes what was done.
    attempt(&access).unwrap_err();
    access.send(&Call::for_test(Position::Open), request("GET /on")).unwrap();
    attempt(&access).unwrap_err();
    assert_eq!(*device.0.lock(), ["GET /slow", "GET /on", "GET /slow"]);

    let (device, access) = granted("allow = 'GET /*'\nsafe = ['GET /slow/never', 'GET /off']");
    assert!(attempt(&access).is_err() && attempt(&access).is_err());
    assert_eq!(*device.0.lock(), ["GET /slow/never", "GET /off"]);
}
