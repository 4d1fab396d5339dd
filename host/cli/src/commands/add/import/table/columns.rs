//! What the columns of a register table mean, by their headings.

use std::str::FromStr;

use clap::ValueEnum;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Role {
    Name,
    Description,
    Address,
    HexAddress,
    Table,
    Function,
    Type,
    Size,
    Order,
    Bit,
    Scale,
    ScaleFactor,
    Offset,
    Unit,
    Min,
    Max,
    NoValue,
    Access,
    Output,
    Safe,
    UnitId,
    Ignore,
}

/// Headings as [`folded`] gives them. Where a table has several for one role, the earliest here counts.
const HEADINGS: [(Role, &str); 21] = [
    (
        Role::Name,
        "name pointname tagname signalname registername regname parametername variablename fieldname tag \
         point signal parameter variable datapoint measurement item bezeichnung datenpunkt nom nombre",
    ),
    (
        Role::Description,
        "label description desc regdesc beschreibung descripcion meaning comment comments kommentar",
    ),
    (
        Role::Address,
        "at address addr adr register reg registeraddress regaddress regaddr modbusaddress \
         modbusregister startaddress startregister registernumber registerno registernr regno regnumber \
         addressdec decaddress decimaladdress dec pduaddress protocoladdress plcaddress \
         holdingregister inputregister adresse registeradresse modbusadresse registre direccion",
    ),
    (Role::HexAddress, "hexaddress addresshex addrhex hexaddr registerhex adressehex hex"),
    (Role::Table, "table registertype regtype objecttype modbustype area registertyp"),
    (
        Role::Function,
        "functioncode functioncodes fc readfunction funccode fncode function funktionscode",
    ),
    (Role::Type, "datatype type dataformat format valuetype datentyp typ tipo"),
    (
        Role::Size,
        "registers words numberofregisters noofregisters registercount regs quantity qty count \
         size length datalength len bytes anzahl lange",
    ),
    (Role::Order, "order byteorder wordorder endianness endian"),
    (Role::Bit, "bit bitnumber bitno bitposition"),
    (
        Role::Scale,
        "scale multiplier multiplikator factor faktor facteur scaling skalierung gain divisor \
         divider teiler coefficient resolution auflosung decimals decimalplaces",
    ),
    (Role::ScaleFactor, "scalefactor scalingfactor skalierungsfaktor sf"),
    (Role::Offset, "offset"),
    (
        Role::Unit,
        "unit units uom measurementunit engineeringunit engineeringunits engunits einheit unite unidad",
    ),
    (Role::Min, "min minimum minvalue"),
    (Role::Max, "max maximum maxvalue"),
    (Role::NoValue, "novalue nan nanvalue invalidvalue"),
    (Role::Access, "access rw readwrite accesstype accessmode zugriff"),
    (Role::Output, "output"),
    (Role::Safe, "safe safevalue"),
    (Role::UnitId, "unitid slave slaveid slaveaddress deviceid"),
];

/// Lower-case ASCII letters and digits alone, so that `Data type` is `DATA_TYPE`.
pub fn folded(text: &str) -> String {
    let ascii = deunicode::deunicode(text).to_lowercase();
    ascii.chars().filter(char::is_ascii_alphanumeric).collect()
}

/// A heading's role, and its rank among those with that role.
pub fn role_of(heading: &str, stated: &[Stated]) -> Option<(Role, usize)> {
    let whole = folded(heading);
    if let Some(stated) = stated.iter().find(|stated| stated.matches(heading)) {
        return Some((stated.role, 0));
    }
    let before_remark = folded(heading.split(['(', '[']).next().unwrap_or_default());
    let (role, rank) = [&whole, &before_remark].into_iter().find_map(|key| {
        HEADINGS.iter().find_map(|(role, headings)| {
            Some((*role, 1 + headings.split(' ').position(|known| known == key)?))
        })
    })?;
    Some((
        if role == Role::Address && whole.contains("hex") { Role::HexAddress } else { role },
        rank,
    ))
}

/// `--column ROLE=HEADING`
#[derive(Clone)]
pub struct Stated {
    pub role: Role,
    pub heading: String,
}

impl Stated {
    pub fn matches(&self, heading: &str) -> bool {
        let key = folded(heading);
        heading == self.heading || !key.is_empty() && key == folded(&self.heading)
    }
}

impl FromStr for Stated {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (role, heading) = text.split_once('=').ok_or("write it as ROLE=HEADING")?;
        let role = Role::from_str(role, true).map_err(|_| {
            let roles = Role::value_variants().iter().filter_map(Role::to_possible_value);
            let roles: Vec<_> = roles.map(|role| role.get_name().to_owned()).collect();
            format!("the roles are {}", roles.join(", "))
        })?;
        Ok(Self { role, heading: heading.trim().into() })
    }
}
