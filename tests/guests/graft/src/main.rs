//! `graft STOCK.wasm OUT FILE.wat…` nests each text component in a copy of a working provider,
//! which then instantiates it. So a few lines of WAT become a plugin of the right world.

use std::error::Error;
use std::fs;
use std::path::PathBuf;

use wasm_encoder::{
    ComponentExportKind, ComponentInstanceSection, ComponentSection, ComponentSectionId, RawSection,
};
use wasmparser::{Parser, Payload};

fn main() -> Result<(), Box<dyn Error>> {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [stock, out, scions @ ..] = &paths[..] else {
        return Err("usage: graft STOCK.wasm OUT FILE.wat…".into());
    };
    let stock = fs::read(stock)?;
    let mut nested = 0;
    for payload in Parser::new(0).parse_all(&stock) {
        nested += u32::from(matches!(payload?, Payload::ComponentSection { .. }));
    }
    for scion in scions {
        let mut plugin = stock.clone();
        RawSection { id: ComponentSectionId::Component as u8, data: &wat::parse_file(scion)? }
            .append_to_component(&mut plugin);
        ComponentInstanceSection::new()
            .instantiate(nested, Vec::<(&str, ComponentExportKind, u32)>::new())
            .append_to_component(&mut plugin);
        let name = scion.file_name().ok_or("a WAT file needs a name")?;
        fs::write(out.join(name).with_extension("wasm"), plugin)?;
    }
    Ok(())
}
