//! Asks for no safe value, so that nothing stops its `initialize` from switching the relay on.

use misbehave::*;

guest! {
    requests: || {
        let grant = r#"{"sysfs":null,"read":["trigger","spare"],"write":["relay"]}"#.into();
        vec![Request { grant, ..honest::requests().remove(0) }]
    },
    initialize: || honest::set_relay(true).map(|()| honest::layout()),
}
