//! The numbers that the power module reports, by route.

use nexus_api::Reading;

pub const ROUTES: [(&str, &[Reading]); 4] =
    [("stats", STATS), ("temperature", TEMPERATURES), ("source", SOURCE), ("protectionlog", LOG)];

const STATS: &[Reading] = &[
    ("voltage_3v3", "voltage-3v3", "3.3 V rail", "V"),
    ("voltage_5v0", "voltage-5v0", "5 V rail", "V"),
    ("voltage_12v", "voltage-12v", "12 V rail", "V"),
    ("current_3v3", "current-3v3", "Current at 3.3 V", "A"),
    ("current_5v0", "current-5v0", "Current at 5 V", "A"),
    ("current_12v", "current-12v", "Current at 12 V", "A"),
    ("limit_3v3", "limit-3v3", "Current limit at 3.3 V", "A"),
    ("limit_5v0", "limit-5v0", "Current limit at 5 V", "A"),
    ("limit_12v", "limit-12v", "Current limit at 12 V", "A"),
];

const TEMPERATURES: &[Reading] = &[
    ("on_board_temp", "temperature-board", "Temperature at the converter", "°C"),
    ("pmc_temp", "temperature-pmc", "Temperature of the controller", "°C"),
];

const SOURCE: &[Reading] = &[
    ("source_3v3", "source-3v3", "Capacity at 3.3 V", "W"),
    ("source_5v0", "source-5v0", "Capacity at 5 V", "W"),
    ("source_12v", "source-12v", "Capacity at 12 V", "W"),
    ("source_total", "source-total", "Capacity of all rails", "W"),
    ("efficiency_factor_3v3", "efficiency-3v3", "Efficiency at 3.3 V", "%"),
    ("efficiency_factor_5v0", "efficiency-5v0", "Efficiency at 5 V", "%"),
    ("efficiency_factor_12v", "efficiency-12v", "Efficiency at 12 V", "%"),
];

const LOG: &[Reading] = &[
    ("opp_protection_cnt", "protections", "All protection events", ""),
    ("ovp_cnt_3v3", "over-voltage-3v3", "Over-voltages at 3.3 V", ""),
    ("ovp_cnt_5v0", "over-voltage-5v0", "Over-voltages at 5 V", ""),
    ("ovp_cnt_12v", "over-voltage-12v", "Over-voltages at 12 V", ""),
    ("uvp_cnt_3v3", "under-voltage-3v3", "Under-voltages at 3.3 V", ""),
    ("uvp_cnt_5v0", "under-voltage-5v0", "Under-voltages at 5 V", ""),
    ("uvp_cnt_12v", "under-voltage-12v", "Under-voltages at 12 V", ""),
    ("ocp_cnt_3v3", "over-current-3v3", "Over-currents at 3.3 V", ""),
    ("ocp_cnt_5v0", "over-current-5v0", "Over-currents at 5 V", ""),
    ("ocp_cnt_12v", "over-current-12v", "Over-currents at 12 V", ""),
    ("pmc_temperature", "over-temperature", "Times that the controller overheated", ""),
    ("total_power_overload", "overload", "Overloads of all rails", ""),
];

pub const FAN: &[Reading] = &[
    ("fan_current_mode", "fan-level", "Fan level now", "%"),
    ("fan_setting_mode", "fan-setting", "Fan level when forced", "%"),
];
