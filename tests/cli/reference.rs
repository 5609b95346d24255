//! The checks against independent implementations and real scans, in `tests/reference`. They need Python with the
//! packages of `requirements.txt` there (`RESTMAP_PYTHON`) and the real data (`RESTMAP_DATA`).

use std::process::Command;

fn pytest(module: &str) {
    let python = std::env::var("RESTMAP_PYTHON").unwrap_or_else(|_| "python3".into());
    let mut command = Command::new(python);
    command.args(["-m", "pytest", "-q", "-p", "no:cacheprovider", &format!("tests/reference/test_{module}.py")]);
    let output = command.env("RESTMAP", crate::support::binary()).output().expect("Python starts");
    assert!(
        output.status.success(),
        "{}{}",
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr)
    );
}

macro_rules! modules {
    ($($module:ident),*) => {$(
        #[test]
        #[ignore = "needs Python and the real data"]
        fn $module() {
            pytest(stringify!($module));
        }
    )*};
}

modules!(participant, ecosystem, group, experiments, measures, inputs, viewer, piracy, raw, shipping);
