//! The manual's page of steps and measures.

use restmap_signal::method::About;
use restmap_signal::recipe::AnyKey;
use restmap_signal::{measures, steps};

const OPENING: &str = "# Steps and measures\n\nThis page is the output of `restmap describe registry`. The keys go into \
                       a [recipe](pipelines.md); `a.b` is the key `b` under `[a]`. [Methods](methods.md) has the \
                       definitions.\n";

const OF_STEPS: &str = "These change the scan itself, in this order, before any regressor is made. Pipelines that begin \
                        alike share the work.";

const OF_MEASURES: &str = "`--measures` chooses among these, but for those that name a flag of their own.";

pub(super) fn page() -> String {
    let steps: Vec<About> = steps::ALL.iter().map(|step| step.about()).collect();
    let measures: Vec<About> = measures::ALL.iter().map(|measure| measure.about()).collect();
    format!(
        "{OPENING}\n## Steps\n\n{OF_STEPS}\n\n{}\n## Measures\n\n{OF_MEASURES}\n\n{}",
        tables(&steps),
        tables(&measures)
    )
}

/// One of the methods, and one of their keys.
fn tables(methods: &[About]) -> String {
    let mut of_methods = String::from("| name | what it does |\n| --- | --- |\n");
    let mut of_keys = String::from("| key | of | default | meaning |\n| --- | --- | --- | --- |\n");
    for about in methods {
        let names = about.names.join("`, `");
        of_methods += &format!("| `{names}` | {} |\n", about.summary);
        for key in about.keys {
            let default = key.default_value().map_or("absent".into(), |value| format!("`{value}`"));
            of_keys += &format!("| `{}` | `{names}` | {default} | {} |\n", key.name(), meaning(*key));
        }
    }
    format!("{of_methods}\n{of_keys}")
}

fn meaning(key: &dyn AnyKey) -> String {
    match key.flag() {
        Some(flag) => format!("{}. Also `--{flag}`", key.help()),
        None => key.help().into(),
    }
}
