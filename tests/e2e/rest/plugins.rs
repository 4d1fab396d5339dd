//! Listing, uploading and removing plugins.

use std::fs;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::plant;
use crate::support::{assert_contains, guest};

#[test]
fn an_uploaded_plugin_can_be_used_and_then_removed() {
    let (rig, _host, admin) = plant("");
    let upload = |bytes: &[u8]| admin.exchange("POST", "plugins", &[], bytes);
    upload(b"not a component").fails(400, "the upload: it is not a WebAssembly");
    assert_eq!(upload(&fs::read(guest("healthy")).unwrap()).is(200)["id"], "healthy");
    assert!(rig.path("plugins/healthy.wasm").is_file());

    rig.write("plugins/broken.wasm", "?");
    let listed = admin.get("plugins");
    assert_contains(&listed["plugins"].to_string(), &["\"healthy\"", "\"modbus\""]);
    assert_contains(&listed["skipped"].to_string(), &["broken.wasm"]);
    assert_eq!(admin.get("plugins/healthy")["requests"][0]["name"], "files");
    assert!(admin.get("plugins/virtual")["schema"]["properties"]["loop-back"].is_object());

    let added = admin.put("providers/new", json!({ "plugin": "healthy" })).is(200);
    assert_eq!(added["added"], json!(["new"]));
    admin.delete("plugins/healthy").fails(409, "the provider new uses healthy");
    assert_eq!(admin.delete("providers/new").is(200)["removed"], json!(["new"]));
    admin.delete("plugins/healthy").is(204);
    admin.call("GET", "plugins/healthy", Value::Null).is(404);
    admin.delete("plugins/gpio").fails(400, "bundled");
    admin.delete("plugins/..%2Fsite").fails(400, "not a plugin's id");
}

#[test]
fn an_upload_is_held_to_the_sites_trust() {
    let pair = || minisign::KeyPair::generate_unencrypted_keypair().unwrap();
    let (vendor, stranger, component) = (pair(), pair(), fs::read(guest("healthy")).unwrap());
    let trust =
        format!("trust = {{ keys = [\"{}\"], require-signatures = true }}", vendor.pk.to_base64());
    let (rig, _host, admin) = plant(&trust);
    let signed_by = |pair: &minisign::KeyPair| {
        let signature =
            minisign::sign(Some(&pair.pk), &pair.sk, &component[..], None, None).unwrap();
        let header = BASE64_STANDARD.encode(signature.to_bytes());
        admin.exchange("POST", "plugins", &[("Dinrail-Signature", &header)], &component)
    };
    admin.exchange("POST", "plugins", &[], &component).fails(400, "sign");
    signed_by(&stranger).fails(400, "sign");
    assert_eq!(fs::read_dir(rig.path("plugins")).unwrap().count(), 0);

    signed_by(&vendor).is(200);
    assert_eq!(admin.get("plugins/healthy")["plugin"]["signer"], vendor.pk.to_base64());
}
