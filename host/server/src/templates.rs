//! `template-dir`: hands the device templates to the control layer, which can read no file.

use std::sync::{Arc, Weak};

use dinrail_control::Control;
use dinrail_control::eva::Templates;
use dinrail_host::printable;
use dinrail_host::site::Problem;
use dinrail_host::site::reader::Section;

use crate::Files;
use crate::front_ends::{FrontEnd, Services, same};

const KEY: &str = "template-dir";

#[derive(PartialEq)]
struct Folder(Arc<Templates>);

/// Dropping it takes the templates back.
struct Offered(Weak<Control>);

pub(crate) fn parse(root: &Section, files: &mut Files) -> Result<Vec<Arc<dyn FrontEnd>>, Problem> {
    let files = files.read_folder(&root.require(KEY, "\"templates\"")?)?;
    Ok(vec![Arc::new(Folder(Templates::among(&files).into()))])
}

impl FrontEnd for Folder {
    fn name(&self) -> String {
        KEY.into()
    }

    fn describe(&self) -> String {
        let names = self.0.list().into_iter().map(|template| printable(&template.name));
        names.reduce(|list, name| format!("{list}, {name}")).unwrap_or("no templates".into())
    }

    fn is_same(&self, other: &dyn FrontEnd) -> bool {
        same(self, other)
    }

    fn start(&self, control: &Arc<Control>, _: &Services) -> Result<Box<dyn Send>, String> {
        control.offer_templates(self.0.clone());
        Ok(Box::new(Offered(Arc::downgrade(control))))
    }
}

impl Drop for Offered {
    fn drop(&mut self) {
        if let Some(control) = self.0.upgrade() {
            control.offer_templates(Arc::default());
        }
    }
}
