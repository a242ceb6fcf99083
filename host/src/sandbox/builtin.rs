//! The plug-ins that the binary carries. `cargo xtask plugins` builds them from `plugins/`.

macro_rules! built_in {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_bytes!(concat!("../../assets/plugins/", $name, ".wasm")))),*]
    };
}

pub(crate) const BUILT_IN: &[(&str, &[u8])] = built_in![
    "edf",
    "rm",
    "dm",
    "fp",
    "p-edf",
    "p-rm",
    "llf",
    "fifo",
    "round-robin",
    "table",
    "slot-shift-a",
    "slot-shift-b",
    "tbs",
    "cbs",
    "overload",
    "background",
];
